"""What follows from a user's change to a run that is under way."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec import structs

from qba_broker.retuning import Retuning, times_of
from qba_core.plan import Plan
from qbanet.errors import BadKeyError
from qbanet.planning.blueprint import Blueprint, timed_design_of
from qbanet.planning.plan import plan_of
from qbanet.scenario import Scenario
from qbanet.scenario.names import node_name


class NetworkChange(NamedTuple):
    nodes: tuple[str, ...]
    settings: dict[str, Any]
    retuning: Retuning
    grace_s: float
    drain_s: float  # How long packets that were sent before it may take longer than later ones.


def network_change(
    blueprint: Blueprint,
    scenarios: tuple[Scenario, Scenario],
    nodes: tuple[str, ...],
    settings: Mapping[str, Any],
) -> NetworkChange:
    """From the scenario before and after. Deadlines follow, unless the scenario has set them."""
    before, after = (timed_design_of(one, blueprint.setup.engine, True) for one in scenarios)
    plan = plan_of(scenarios[1], after.request, after.design, interactive=True)
    old, new = (one.request.timing(plan.max_frame_bytes) for one in (before, after))
    tuning = structs.asdict(new.tuning(after.design.queued_frames or plan.frames_per_peer))
    timers = {
        key: tuning[key] for key in ("acknowledge_s", "resend_s", "quick_resends", "greetings")
    }
    phases_s = blueprint.plan.phases_s
    retuning = Retuning(
        network=after.network,
        times=times_of(plan),
        timers=timers,
        hold_s=0.0 if plan.phases_s == phases_s else max(*phases_s, *plan.phases_s),
    )
    drain_s = max(0.0, old.transit_s - new.transit_s)
    return NetworkChange(nodes, dict(settings), retuning, new.grace_s, drain_s)


def checked_general(plan: Plan, given: str) -> str:
    """The general that a user names for one round."""
    general = node_name(given, plan.players, "general")
    if plan.services[1:]:
        raise BadKeyError("general", "with several services, only the scenario can name it.")
    if plan.deals_pads and sum(general in link.ends for link in plan.links) < plan.players - 1:
        raise BadKeyError(
            "general",
            f"{general} has no key link to some players, since {plan.general} needed none there. "
            'Start the network with general="rotate".',
        )
    return general
