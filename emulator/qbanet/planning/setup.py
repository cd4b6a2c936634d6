"""What the log says was run, which is all that the verdict and the report know of a scenario."""

import math
import re

from msgspec.structs import replace

from qba_broker.channels.channel import Tuning
from qba_broker.impairment import NetworkModel
from qba_core.plan import Plan
from qba_core.protocol import MAX_FAILURE_RATE, PROBLEMS, Design, Request
from qba_nodes import registry
from qbanet.errors import BadKeyError, suggestion
from qbanet.planning import ceilings, epsilons, supply
from qbanet.planning.contact import Contact
from qbanet.scenario import Scenario, schema
from qbanet.verdict.log import Limits, Setup

_SIM_HOPS_S = 0.001  # Enough for the few microseconds that `sim` adds to each of those trips.


def setup_of(
    scenario: Scenario,
    engine: str,
    *,
    request: Request,
    design: Design,
    plan: Plan,
    tuning: Tuning,
    network: NetworkModel,
    contact: Contact,
    supplied: supply.Supplied,
) -> Setup:
    worst, key_rates = contact.added_to(network, max).worst(), supplied.key_rates
    interactive = plan.return_orders
    least_round_s = scenario.plugin.least_round_s(request, plan, contact.added_to(network, min))
    problem, problem_warnings = _problem_of(scenario)
    setup = Setup(
        run=plan.run,
        engine=engine,
        scenario=scenario.name,
        description=scenario.description,
        expect=scenario.expect,
        protocol=plan.protocol,
        family=registry.family_of(type(scenario.plugin)),
        services=plan.services,
        spare_hubs=plan.spare_hubs,
        paced_per_s=plan.paced_per_s,
        assumptions=[] if request.even_links else [scenario.plugin.key_pace_in_words()],
        pairwise_links=scenario.plugin.pairwise_links,
        problem=problem,
        may_abort=scenario.plugin.may_abort or problem == "detectable-broadcast",
        max_failure_rate=getattr(scenario.protocol, "max_failure_rate", MAX_FAILURE_RATE),
        seed=scenario.seed,
        players=scenario.players,
        rounds=None if interactive else scenario.rounds,
        in_flight=plan.in_flight,
        tolerate=scenario.tolerate,
        limits=_limits(scenario, engine, plan, design, network) if plan.audit else None,
        by_majority=scenario.decision is None,
        signature_bits=design.signature_bits,
        epsilon=design.epsilon,
        epsilon_authentication=epsilons.authentication_epsilon(plan, tuning.max_batch_bytes),
        epsilon_kgp=epsilons.kgp_epsilon(scenario, plan, key_rates, supplied.supply),
        deadlines_s={"order": plan.phases_s[0], "step": plan.phases_s[-1]},
        resumption_s=_resumption_s(request, plan),
        trace_rounds=plan.trace_rounds,
        byzantine={p: [a.name for a in attacks] for p, attacks in scenario.byzantine.items()},
        own_programs=list(scenario.nodes),
        faults=[describe(fault) for fault in scenario.faults],
        network_faults=[
            name
            for name in ("loss", "duplication", "reordering", "corruption")
            if getattr(worst, name)
        ],
        ceilings_per_s=ceilings.ceilings_per_s(scenario, plan, least_round_s, key_rates),
        paper_consensus_per_s=ceilings.paper_consensus_per_s(scenario, request, key_rates),
        links=supplied.links,
        key_bits_per_s={name: rate for name, rate in key_rates.items() if 0 < rate < math.inf},
        shared_transmitter=bool(supplied.links) and scenario.link.transmitter == "shared",
        counts_traffic=_counts_traffic(scenario),
        uplinks=network.uplinks,
        downlinks=network.downlinks,
        warnings=[
            *problem_warnings,
            *_beyond_promise(scenario),
            *_corrupt_services(scenario, plan),
            *design.warnings,
            *supplied.warnings,
            *contact.warnings,
        ],
        round_windows_s=contact.round_windows_s(plan),
        window_s=scenario.link.window_s if scenario.whole_window and not interactive else None,
    )
    return replace(setup, **design.setup)


def describe(fault: schema.Fault) -> str:
    when = f"at round {fault.at_round or 1}" if fault.at_s is None else f"at {fault.at_s:g} s"
    if fault.after:
        when = f"after {_moment(**fault.after)}"
    who = " | ".join(map(", ".join, fault.groups or [fault.nodes]))
    length = f"for {fault.for_s:g} s" if fault.for_s else ""
    return " ".join(filter(None, (fault.kind, who, when, length)))


def _moment(event: str, count: int, **fields: object) -> str:
    times = [f"#{count}"] if count > 1 else []
    return " ".join([event, *times, *(f"{name}={value}" for name, value in fields.items())])


def _problem_of(scenario: Scenario) -> tuple[str, list[str]]:
    """A protocol that is older than `Protocol.problem` may use that name for something else."""
    problem: object = scenario.plugin.problem
    if isinstance(problem, str) and problem in PROBLEMS:
        return problem, []
    if isinstance(problem, str) and re.fullmatch(r"[\w -]*(cast|consensus)\w?", problem, re.I):
        hint = suggestion(problem, PROBLEMS)
        raise BadKeyError("protocol.name", f"qbanet cannot judge the problem {problem!r}. {hint}")
    return "broadcast", [
        f"The protocol's `problem` is none of {', '.join(PROBLEMS)}, so it is judged as broadcast."
    ]


def _resumption_s(request: Request, plan: Plan) -> float:
    """A player that is back may have to ask a peer, which has a frame verified and answers."""
    timing = request.timing(plan.max_frame_bytes)
    resumption_s: float = 4 * timing.transit_s + timing.carrying_s(plan.frames_per_peer)
    return resumption_s + (timing.scheduling_s if request.real_time else _SIM_HOPS_S)


def _counts_traffic(scenario: Scenario) -> bool:
    is_short = scenario.rounds * scenario.players**2 <= schema.COUNTED_SESSIONS
    return is_short if scenario.count_traffic is None else scenario.count_traffic


def _corrupt_services(scenario: Scenario, plan: Plan) -> list[str]:
    corrupt = [service for service in plan.services if service in scenario.byzantine]
    if len(corrupt) <= plan.spare_clocks:
        return []
    tolerated = f"protocol.tolerate_cas is {plan.spare_clocks}"
    if scenario.cas == 1:
        return [f"{corrupt[0]} is Byzantine, and alone: agreement is not promised."]
    return [f"{len(corrupt)} of the CAs are Byzantine, and {tolerated}: agreement is not promised."]


def _beyond_promise(scenario: Scenario) -> list[str]:
    if scenario.tolerate <= (most := scenario.plugin.most_traitors(scenario.players)):
        return []
    return [
        f"protocol.tolerate is {scenario.tolerate}, but with {scenario.players} players "
        f"{scenario.protocol.name} promises agreement only for {most}."
    ]


def _limits(
    scenario: Scenario, engine: str, plan: Plan, design: Design, network: NetworkModel
) -> Limits:
    given = scenario.deadlines
    can_be_swamped = bool(network.downlinks and scenario.byzantine)  # No deadline allows for that.
    has_own_deadlines = bool(given.order_s or given.gather_s or given.step_s)
    return Limits(
        frame_bytes=plan.max_frame_bytes,
        waiting_frames=(plan.in_flight + 1) * plan.frames_per_peer,
        hub_frames=plan.most_frames("p1", plan.clock),
        deadlines_suffice=engine == "sim" and not (has_own_deadlines or can_be_swamped),
        goes_on_without_key=plan.dry_link_s is not None,
        own=design.limits,
        every_round=True,
    )
