"""From a scenario to n, the deadlines and the key. All follow from one budget.

A deadline is a bound on what honest nodes need, so each term is pessimistic. Only a round that
stalls ever waits for one.
"""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from qba_core import paper
from qba_core.keys.tags import TAG_KEY_BYTES, TAGS_PER_PAD
from qba_core.plan import KeyLink, player_names
from qba_core.protocol import Design, DesignError, Request
from qba_core.wire.frames import FRAME_OVERHEAD_BYTES
from qba_protocols.circular.bound import Exposure
from qba_protocols.circular.budget import Budget
from qba_protocols.circular.options import CircularOptions
from qba_protocols.circular.plan import CA, CircularPlan, ring_of

_MAX_IN_FLIGHT_BYTES = 4 * 2**30
_CLOCK_TAGS = 2  # `open` and `close`.
_FRAME_BYTES = 60  # A frame's session and framing.


def design(options: CircularOptions, request: Request, cas: int = 1) -> Design:
    _check_memory(options, request)
    # Beside so many corrupt players, no protocol tolerates a third of the CAs.
    if cas < (least_cas := 3 * (options.tolerate_cas or 0) + 1):
        raise DesignError("protocol.tolerate_cas", f"that takes cas = {least_cas} or more.")
    players = request.players
    steps = max(request.tolerate, 1) if options.on_stall == "recover" else 0
    budget = Budget(players, options.attempts, steps)
    exposure = Exposure(
        players=players,
        tolerate=request.tolerate,
        attempts=options.attempts,
        recovery_steps=steps,
        max_order_bytes=request.max_order_bytes,
        cas=cas,
    )
    bits = options.signature_bits or exposure.least_bits(options.epsilon)
    if bits is None:
        least = exposure.epsilon(256)
        raise DesignError("protocol.epsilon", f"even 256-bit signatures reach only {least:.1e}.")
    signed_bytes = exposure.signed_bytes(bits, players - 1)
    frame_bytes = signed_bytes + FRAME_OVERHEAD_BYTES
    deadlines_s = _deadlines_s(budget, request.timing(frame_bytes), request.deadlines)
    order_s, gather_s, step_s = (deadlines_s[f"{name}_s"] for name in ("order", "gather", "step"))
    rules = {"recovery_steps": steps, "ca_record": options.ca_record}
    return Design(
        steps=2 + steps,
        frames_per_peer=budget.frames_to_peer(successor=True),
        max_frame_bytes=frame_bytes,
        phases_s=(order_s, gather_s, *[step_s] * steps),
        public=True,  # As in the paper.
        links=tuple(_link(options, request, bits, player) for player in player_names(players)),
        pad_bits=3 * bits,
        # Ideal key comes within a step.
        reserve_pads=(budget.at_once if request.ideal_links else budget).pads,
        queued_frames=budget.at_once.forwarded,
        signature_bits=bits,
        epsilon=exposure.epsilon(bits),
        parameters={
            **rules,
            **deadlines_s,
            "signature_bits": bits,
            "max_signed_bytes": signed_bytes,
            "attempts": options.attempts,
            "packages": options.packages,
            "allowance_pads": budget.pads,
        },
        setup=rules | {"deadlines_s": {"order": order_s, "gather": gather_s, "step": step_s}},
        limits={"attempts": options.attempts, "round_pads": budget.pads},
    )


@lru_cache(256)  # A search asks for each trial.
def _deadlines_s(budget: Budget, timing: Any, given: Any) -> Mapping[str, float]:
    hops = budget.players - 1
    # An honest forwarder serves every session that the rules permit, so traitors can queue them on
    # its link to the CA, ahead of what matters. A lieutenant's `present` leaves halfway through a
    # phase, so the second half must cover that junk too.
    junk_s = timing.carrying_s(budget.at_once.forwarded)

    def work_s(sessions: int) -> float:
        return float(timing.work_s(sessions, budget.attempts))

    # Key has to reach the general, then come `open`, `signed` and `verify`.
    order_s = 6 * timing.trip_s + work_s(3 * hops) + 2 * junk_s
    circling_s = 3 * hops * budget.attempts * timing.transit_s
    gather_s = 8 * timing.scheduling_s + circling_s + work_s(2 * hops**2) + junk_s
    # `tick`, `help`, `signed` and `verify`.
    step_s = given.step_s or 4 * timing.trip_s + work_s(hops * (hops - 1)) + 2 * junk_s
    # Long enough to carry one step's junk, which would otherwise pile up.
    idle_s = timing.scheduling_s + 3 * timing.delay_s + timing.carrying_s(budget.relays_per_step)
    return {
        "order_s": given.order_s or order_s,
        "gather_s": given.gather_s or gather_s,
        "step_s": step_s,
        "idle_step_s": min(step_s, idle_s),
    }


def _link(options: CircularOptions, request: Request, bits: int, player: str) -> KeyLink:
    players, as_general = request.players, request.share_as_general(player)
    pads = as_general * (players - 1) + (1 - as_general) * (2 * players - 1)
    tags = pads * TAGS_PER_PAD + _CLOCK_TAGS if options.auth == "one-time" else 0
    key_bits = 3 * bits * pads + 8 * TAG_KEY_BYTES * tags
    return KeyLink(name=player, ends=(CA, player), pads_per_round=pads, bits_per_round=key_bits)


def _check_memory(options: CircularOptions, request: Request) -> None:
    lieutenants = request.players - 1
    copies = lieutenants if options.packages == "literal" else 1
    size = request.in_flight * lieutenants * copies * request.order_bits // 8
    if request.real_time and size > _MAX_IN_FLIGHT_BYTES:
        raise DesignError(
            "in_flight",
            f"{size / 2**30:.1f} GiB of packages would be in flight, and the limit is 4. "
            "Use fewer rounds at once, fewer players, a shorter order or compact packages.",
        )


def least_round_s(request: Request, plan: CircularPlan, network: Any) -> dict[str, float]:
    players, ring = plan.players, ring_of(plan.players, plan.general_of(1))
    to_ca = [network.between(name, CA) for name in ring.lieutenants]
    to_next = [network.between(name, ring.successor[name]) for name in ring.lieutenants]

    # A round is N sessions one after another: to the forwarder, to the CA, and back.
    session_s = _mean(p.latency_s + p.jitter_s / 2 for p in to_next) + 2 * _mean(
        p.latency_s + p.jitter_s / 2 for p in to_ca
    )
    # A lieutenant forwards its order, and packages of 1 to N - 1 orders.
    orders = 1 / players + (players - 1) / 2 if plan.packages == "literal" else 1
    package_bytes = (
        orders * request.order_bits / 8 + players * plan.signature_bits / 4 + _FRAME_BYTES
    )
    sending_s = package_bytes * sum(
        _mean(p.s_per_byte for p in paths) for paths in (to_ca, to_next)
    )
    busiest_s = package_bytes * max(p.s_per_byte for p in to_ca + to_next)
    return {
        "latency": players * session_s / plan.in_flight,
        "bandwidth": players * max(busiest_s, sending_s / plan.in_flight),
    }


def paper_consensus_per_s(
    options: CircularOptions, request: Request, key_bits_per_s: float, cas: int = 1
) -> float:
    """The paper's formula, with the paper's n."""
    bits = options.signature_bits or paper.least_signature_bits(
        players=request.players,
        faulty=request.tolerate,
        order_bits=max(request.order_bits, 1),
        epsilon=options.epsilon,
        cas=cas,
    )
    return paper.consensus_per_s(key_bits_per_s, players=request.players, signature_bits=bits)


def _mean(values: Iterable[float]) -> float:
    """Every node imports this module, and `statistics` would slow its start."""
    listed = list(values)
    return math.fsum(listed) / len(listed)
