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


def network_change(
    blueprint: Blueprint,
    scenario: Scenario,
    nodes: tuple[str, ...],
    settings: Mapping[str, Any],
) -> NetworkChange:
    """From the scenario as changed. Deadlines follow, unless it has set them."""
    after = timed_design_of(scenario, blueprint.setup.engine, True)
    plan = plan_of(scenario, after.request, after.design, interactive=True)
    timing = after.request.timing(plan.max_frame_bytes)
    tuning = structs.asdict(timing.tuning(after.design.queued_frames or plan.frames_per_peer))
    timers = {
        key: tuning[key] for key in ("acknowledge_s", "resend_s", "quick_resends", "greetings")
    }
    retuning = Retuning(
        network=after.network,
        times=times_of(plan),
        timers=timers,
        hold_s=0.0 if plan.phases_s == blueprint.plan.phases_s else max(plan.phases_s),
    )
    return NetworkChange(nodes, dict(settings), retuning, timing.grace_s)


def checked_general(plan: Plan, given: str) -> str:
    """The general that a user names for one round."""
    general = node_name(given, plan.players, "general")
    if plan.services[1:]:
        each = ", ".join(plan.services)
        raise BadKeyError("general", f"{each} each follow the scenario's, so name it there.")
    if plan.deals_pads and sum(general in link.ends for link in plan.links) < plan.players - 1:
        raise BadKeyError(
            "general",
            f"{general} has no key link to some players, since {plan.general} needed none there. "
            'Start the network with general="rotate".',
        )
    return general
