"""A change to the emulated network while it runs, with the deadlines and timers that follow."""

from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, force_setattr

from qba_broker.channels.channel import Tuning
from qba_broker.impairment import NetworkModel
from qba_core.clock import Clock
from qba_core.machine import Machine
from qba_core.plan import Plan


class Retuning(Struct, frozen=True, kw_only=True):
    network: NetworkModel
    times: dict[str, Any]  # Fields of the plan.
    timers: dict[str, Any]  # Fields of the channels' tuning.
    hold_s: float  # Added to the deadlines that are running, which were set for another network.

    def apply_to(self, plan: Plan, tuning: Tuning) -> None:
        """In place, since the roles of open rounds and all channels hold these same objects."""
        for held, values in ((plan, self.times), (tuning, self.timers)):
            for name, value in values.items():
                force_setattr(held, name, tuple(value) if isinstance(value, list) else value)

    def retune(self, machine: Machine, tuning: Tuning) -> None:
        self.apply_to(machine.plan, tuning)
        if isinstance(machine, Clock):
            machine.hold(self.hold_s)


def times_of(plan: Plan) -> dict[str, Any]:
    return {name: value for name, value in asdict(plan).items() if name.endswith("_s")}
