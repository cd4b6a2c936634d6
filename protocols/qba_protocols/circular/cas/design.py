"""What several CAs add to the single CA's design: links, signatures and time."""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

from msgspec.structs import replace

from qba_core.keys.tags import TAG_KEY_BYTES
from qba_core.plan import KeyLink, player_names
from qba_core.protocol import Design, DesignError, Request
from qba_protocols.circular import design as single
from qba_protocols.circular.cas.plan import SeveralCasPlan, link_name, most_frames_between_cas
from qba_protocols.circular.options import CircularOptions
from qba_protocols.circular.plan import CA

_DELAYS_PER_STEP = 12  # The proofs assume it, and the default deadlines allow more.
_VOTE_BYTES = 80  # An echo's session and framing.
# Bounds what peers can make a CA keep for rounds that it has yet to open.
_EARLY_BYTES = 16 * 2**20


def design(
    options: CircularOptions, request: Request, cas: tuple[str, ...], tolerate_cas: int
) -> Design:
    _check(options)
    base = single.design(options, request, len(cas))
    assert base.signature_bits
    timing = request.timing(base.max_frame_bytes)
    key_wait_s = 4 * timing.scheduling_s
    deadlines_s = _deadlines_s(base, request, len(cas), key_wait_s)
    order_s, gather_s, step_s = deadlines_s.values()
    parameters = {f"{name}_s": length_s for name, length_s in deadlines_s.items()} | {
        "idle_step_s": step_s,
        "cas": cas,
        "tolerate_cas": tolerate_cas,
        "key_wait_s": min(key_wait_s, order_s / 3),
        **_lead(base, request, len(cas), step_s),
        "key_pace": _key_pace(options, request),
    }
    return replace(
        base,
        phases_s=(order_s, gather_s, *[step_s] * (base.steps - 2)),
        links=tuple(_links(options, request, base, cas)),
        frames_per_round=2 * len(cas) * (request.players**2 - request.players),
        parameters=base.parameters | parameters,
        warnings=[*base.warnings, *_hasty_steps(step_s, timing.delay_s)],
        setup=base.setup | {"deadlines_s": deadlines_s, "tolerate_services": tolerate_cas},
    )


def _links(
    options: CircularOptions, request: Request, base: Design, cas: tuple[str, ...]
) -> Iterator[KeyLink]:
    assert base.links
    assert base.reserve_pads
    tag_bits = 8 * TAG_KEY_BYTES if options.auth == "one-time" else 0
    for link, ca in product(base.links, cas):
        bits = link.bits_per_round + tag_bits  # The player also says `finished`.
        yield replace(
            link, name=link_name(link.name, ca), ends=(ca, link.name), bits_per_round=bits
        )
    # Each way go an echo and a ready for each session, `able`, `open`, `close` and `settled`.
    frames = 2 * (request.players**2 - request.players) + 4
    # Such a link has no pads. Its key is counted so that its worst round is a reserve too.
    pads = base.reserve_pads * frames / most_frames_between_cas(request.players, base.steps - 2)
    for ends in combinations(cas, 2) if tag_bits else ():
        yield KeyLink(
            name="-".join(ends),
            ends=ends,
            pads_per_round=pads,
            bits_per_round=2 * frames * tag_bits,
        )


def _hasty_steps(step_s: float, delay_s: float) -> Iterator[str]:
    if step_s < _DELAYS_PER_STEP * delay_s:
        yield (
            f"deadlines.step_s is under {_DELAYS_PER_STEP} times the slowest link's delay. Several "
            "CAs need that much for their clock and their pacing: agreement is not promised."
        )


def _check(options: CircularOptions) -> None:
    if options.ca_record == "signature":
        raise DesignError(
            "protocol.ca_record",
            '"signature" needs a single CA. One of several may record an order on the others\' '
            "word, and then has no key to hash it again with.",
        )


def _key_pace(options: CircularOptions, request: Request) -> str:
    """Links that are all alike leave no choice: it costs nothing to wait for every one."""
    if request.ideal_links:
        return "ideal"
    return "slowest" if request.even_links else options.key_pace


def _vote_frames(base: Design, request: Request, cas: int) -> float:
    """All that one CA may send another in a round, counted in frames of full length."""
    hops, steps = request.players - 1, base.steps - 2
    vote_bytes: float = _VOTE_BYTES + cas * base.parameters["signature_bits"] / 4 + hops
    orders_bytes = hops * request.max_order_bytes
    return 2 * (orders_bytes + (1 + steps) * request.players**2 * vote_bytes) / base.max_frame_bytes


def _lead(base: Design, request: Request, cas: int, step_s: float) -> dict[str, float]:
    """A slow CA has room for what fits its memory, and its link carries in an eighth of a step."""
    assert base.queued_frames  # What traitors can make one player send a CA in a round.
    frames = max(_vote_frames(base, request, cas), base.queued_frames)
    round_s = request.timing(base.max_frame_bytes).carrying_s(frames) / request.in_flight
    kept = _EARLY_BYTES // (base.queued_frames * base.max_frame_bytes)
    early_rounds = int(min(kept, step_s / 8 / round_s)) if round_s else kept
    return {"early_rounds": early_rounds, "carry_round_s": round_s}


def _deadlines_s(base: Design, request: Request, cas: int, key_wait_s: float) -> dict[str, float]:
    """The single CA's, with two more trips to a session, and twice the clock's skew of two."""
    timing, given, parameters = (
        request.timing(base.max_frame_bytes),
        request.deadlines,
        base.parameters,
    )
    hops, attempts = request.players - 1, parameters["attempts"]
    # Traitors can have every session of a round certified at once, ahead of a tick or a vote.
    votes_s = 4 * timing.carrying_s(_vote_frames(base, request, cas))

    def work_s(sessions: int) -> float:
        """A session takes 2K² + 2K + 1 frames, against five. Most travel in batches."""
        return float(timing.work_s(sessions, attempts)) * cas * (cas + 1) / 5

    # A lieutenant's `present` leaves halfway through the order phase, after any wait for key.
    order_s = 2 * key_wait_s + 8 * timing.transit_s + votes_s + work_s(3 * hops)
    gather_s = (4 + 4 * hops * attempts) * timing.transit_s + votes_s + work_s(2 * hops**2)
    step_s = 8 * timing.transit_s + votes_s + work_s(hops * (hops - 1))
    return {
        "order": given.order_s or parameters["order_s"] + order_s,
        "gather": given.gather_s or parameters["gather_s"] + gather_s,
        "step": given.step_s or parameters["step_s"] + step_s,
    }


class _Quorum:
    """The network as a single CA would see it, if it were the last CA that a session needs."""

    def __init__(self, plan: SeveralCasPlan, network: Any) -> None:
        self._plan, self._network = plan, network

    def between(self, one: str, other: str) -> Any:
        if other != CA:
            return self._network.between(one, other)
        paths = [self._network.between(one, ca) for ca in self._plan.cas if ca != one]
        paths.sort(key=lambda path: (path.latency_s + path.jitter_s / 2, path.s_per_byte))
        return paths[self._plan.echo_quorum - 1 - (one in self._plan.cas)]


def least_round_s(request: Request, plan: SeveralCasPlan, network: Any) -> dict[str, float]:
    quorum = _Quorum(plan, network)
    least_s = single.least_round_s(request, plan, quorum)
    # Each of a round's N sessions in a row adds an echo; and a ready, unless its own is enough.
    trips = plan.players * (1 + (plan.tolerate_cas > 0))
    vote_s = min(quorum.between(ca, CA).latency_s for ca in plan.cas)
    latency_s = least_s["latency"] + trips * vote_s / plan.in_flight
    return least_s | {"latency": max(latency_s, _settling_s(plan, network) / plan.lead_rounds)}


def _settling_s(plan: SeveralCasPlan, network: Any) -> float:
    """The least time for word of a round to reach the farthest CA, and for `settled` to return."""
    trips_s = []
    for ca in plan.cas:
        back_s = min(network.between(ca, other).latency_s for other in plan.cas if other != ca)
        players_s = (network.between(ca, name).latency_s for name in player_names(plan.players))
        trips_s.append(max(back_s, *players_s) + back_s)
    return float(min(max(trips_s), plan.catch_up_s))
