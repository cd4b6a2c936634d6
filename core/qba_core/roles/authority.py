"""The CA: the verifier of every signature, and the network's clock.

It opens a round once every link holds that round's reserve of key. It judges a session once the
signer has claimed a pad for it and the forwarder has asked. It closes a round as soon as every
gathering is complete, or else after its deadlines. It never sends an order or a package.
"""

import math
import sys

from qba_core.keys.pool import FREE_RESTARTS, Pool
from qba_core.plan import CA, LINK, RUNNER, Plan, player_names, ring_of
from qba_core.roles.machine import Handlers, Machine
from qba_core.roles.records import Records
from qba_core.signing import Scheme, xor
from qba_core.wire import events, frames
from qba_core.wire.events import Check, Wait
from qba_core.wire.package import Session, signed_parts

_Claimed = tuple[int, bytes | None]  # A pad's number, and its key unless the number was bad.
_Asked = tuple[frames.Verify, bytes | None]
_Judged = tuple[float, frames.Verify, tuple[int, int], Check | None, bool]


class _Round:
    def __init__(self, number: int, records: Records, deadline_s: float, traced: bool) -> None:
        self.number = number
        self.records = records
        self.deadline_s = deadline_s
        self.accepted = 0
        self.claimed: dict[Session, _Claimed] = {}
        self.asked: dict[Session, _Asked] = {}
        self.judged: dict[Session, bool] = {}  # True while the forwarder may still object.
        # Sessions to report if the round turns eventful; None once they are reported as they come.
        self.unreported: list[_Judged] | None = None if traced else []


class Authority(Machine):
    def __init__(self, plan: Plan) -> None:
        super().__init__(CA, plan)
        self._scheme = Scheme(plan.signature_bits)
        self._pools = {player: Pool(self._scheme) for player in player_names(plan.players)}
        self._wanted_pads = dict.fromkeys(self._pools, 0)
        # How many pads each player's one-time tags would keep pace with.
        self._tagged_pads = dict.fromkeys(
            self._pools, 0 if plan.auth == "one-time" else sys.maxsize
        )
        # Players that went past their allowance. They get no more than it, and no round waits.
        self._wasteful: set[str] = set()
        self._rounds: dict[int, _Round] = {}
        self._last_opened = self._last_allowed = 0
        self._waiting_for: list[str] = []
        self._held_s = 0.0

        from_player: Handlers = {
            frames.Claim: self._on_claim,
            frames.Verify: self._on_verify,
            frames.Objection: self._on_objection,
        }
        self._routes |= dict.fromkeys(self._pools, from_player)
        self._routes[RUNNER][frames.Go] = self._on_go
        self._routes[LINK] = {frames.KeyBlock: self._on_key, frames.TagCover: self._on_cover}

    def hold(self, lost_s: float) -> None:
        """Leave time out of the deadlines. The CA must not blame players for its own absence."""
        self._held_s += lost_s
        self.wake_s += lost_s

    def wake(self, now_s: float) -> None:
        self.now_s = now_s
        for round in list(self._rounds.values()):
            if round.deadline_s + self._held_s <= now_s + 1e-9:
                self._on_deadline(round)
        deadlines_s = (round.deadline_s for round in self._rounds.values())
        self.wake_s = min(deadlines_s, default=math.inf) + self._held_s

    # Sessions

    def _on_claim(self, sender: str, claim: frames.Claim) -> None:
        session = claim.session
        key = self._pools[sender].take(claim.pad)
        if round := self._round_of(session, session.signer == sender):
            if session in round.claimed:
                self.dropped["repeated session"] += 1
            elif asked := round.asked.pop(session, None):
                self._judge(round, claim.pad, key, *asked)
            else:
                round.claimed[session] = claim.pad, key

    def _on_verify(self, sender: str, request: frames.Verify) -> None:
        session = request.session
        share = self._pools[sender].take(request.pad)
        if round := self._round_of(session, session.forwarder == sender):
            if session in round.asked:
                self.dropped["repeated session"] += 1
            elif claimed := round.claimed.pop(session, None):
                self._judge(round, *claimed, request, share)
            else:
                round.asked[session] = request, share

    def _round_of(self, session: Session, in_role: bool) -> _Round | None:
        round = self._rounds.get(session.round)
        if round is None:
            self.dropped["closed round"] += 1
        elif not in_role or not round.records.ring.permits(session, self.plan):
            self.dropped["no such session"] += 1
        elif session in round.judged:
            self.dropped["repeated session"] += 1
        else:
            return round
        return None

    def _judge(
        self,
        round: _Round,
        pad: int,
        key: bytes | None,
        request: frames.Verify,
        share: bytes | None,
    ) -> None:
        session, records = request.session, round.records
        parts = signed_parts(self.plan.run, session, request.package)
        refused: Check | None
        released = b""
        if key is None:
            refused = "key"
        elif share is None or request.share != share:
            refused = "share"
        elif sum(map(len, parts)) > self.plan.max_signed_bytes:
            refused = "encoding"
        elif not self._scheme.verify(key, request.signature, parts):
            refused = "signature"
        elif not (refused := records.admit(request, key)):
            released = xor(key, share)
            round.accepted += 1
        valid = round.judged[session] = refused is None
        self.outbox += (
            (session.forwarder, frames.Verdict(session, valid, released)),
            (session.signer, frames.Verdict(session, valid)),
        )

        pads = (-1 if key is None else pad, -1 if share is None else request.pad)
        judged = (self.now_s, request, pads, refused, records.deviated)
        if round.unreported is not None and valid and not records.deviated:
            round.unreported.append(judged)
        else:
            self._trace(round)
            self._report_session(*judged)
        if not records.unfinished:
            self._close(round)

    def _on_objection(self, sender: str, objection: frames.Objection) -> None:
        session = objection.session
        round = self._rounds.get(session.round)
        if round and session.forwarder == sender and round.judged.get(session):
            round.judged[session] = False
            self._trace(round)
            self.report(_verified(self.now_s, session, (-1, -1), "objection"))
        else:
            self.dropped["no such session"] += 1

    def _trace(self, round: _Round) -> None:
        if round.unreported is not None:
            for judged in round.unreported:
                self._report_session(*judged)
            round.unreported = None

    def _report_session(
        self,
        time_s: float,
        request: frames.Verify,
        pads: tuple[int, int],
        refused: Check | None,
        deviated: bool,
    ) -> None:
        session = request.session
        if session.phase == "gather" and not (refused or deviated):
            self.report(_verified(time_s, session, pads, None))
            return
        entries = request.package.entries()[: self.plan.players]
        order = entries[0] if session.phase == "order" and entries else None
        preview = events.preview(order or b"")
        self.report(_verified(time_s, session, pads, refused, events.labels(entries), preview))

    # The clock

    def _on_go(self, _sender: str, go: frames.Go) -> None:
        self._last_allowed = go.last_round
        self._open_rounds()

    def _open_rounds(self) -> None:
        plan = self.plan
        reserve_pads = (len(self._rounds) + 1) * plan.reserve_pads
        levels = self._top_up()
        while len(self._rounds) < plan.in_flight and self._last_opened < self._last_allowed:
            if min(levels) < reserve_pads:
                self._wait_for_key(
                    [p for p, n in zip(self._pools, levels, strict=True) if n < reserve_pads]
                )
                return
            reserve_pads += plan.reserve_pads
            self._waiting_for = []
            number = self._last_opened = self._last_opened + 1
            general = plan.general_of(number)
            records = Records(plan, ring_of(plan.players, general), self._scheme)
            deadline_s = self.now_s - self._held_s + plan.order_s
            self._rounds[number] = _Round(number, records, deadline_s, number <= plan.trace_rounds)
            self.wake_s = min(self.wake_s, deadline_s + self._held_s)
            self._broadcast(frames.Open(number, general))
            if plan.auth == "one-time":  # The rounds set how much key the link gives to tags.
                self.outbox.append((LINK, frames.Open(number, general)))
            self.report(events.Opened(self.now_s, CA, number, general))

    def _on_deadline(self, round: _Round) -> None:
        records = round.records
        self._trace(round)
        if records.step == 0:
            waits = [
                _wait(round, name) for name in records.gatherings if name in records.unfinished
            ]
            self.report(events.Stalled(self.now_s, CA, round.number, waits))
        if records.step == self.plan.recovery_steps:
            self._close(round)
            return
        records.advance()
        plan = self.plan
        step_s = plan.idle_step_s if records.is_idle() else plan.step_s
        round.deadline_s = self.now_s - self._held_s + (step_s if records.step else plan.gather_s)
        self._broadcast(frames.Tick(round.number, records.step))
        self.report(events.Ticked(self.now_s, CA, round.number, records.step))
        self._top_up()

    def _close(self, round: _Round) -> None:
        del self._rounds[round.number]
        self._broadcast(frames.Close(round.number))
        spent_pads = [pool.spent for pool in self._pools.values()]
        self.report(
            events.Closed(
                self.now_s, CA, round.number, round.accepted, spent_pads, self._pool_pads()
            )
        )
        self._open_rounds()

    def _broadcast(self, frame: frames.Frame) -> None:
        self.outbox += [(player, frame) for player in self._pools]

    # Key

    def _on_key(self, _sender: str, block: frames.KeyBlock) -> None:
        player, pool = block.player, self._pools[block.player]
        if block.first_pad > pool.end:
            self.report(events.Rejoined(self.now_s, CA, player))
        pool.add(block.first_pad, block.key)
        self.outbox.append((LINK, frames.KeyDemand(player, pool.end, self._wanted_pads[player])))
        self._open_rounds()

    def _on_cover(self, _sender: str, cover: frames.TagCover) -> None:
        self._tagged_pads[cover.player] = cover.rounds * self.plan.reserve_pads
        self._open_rounds()

    def _top_up(self) -> list[int]:
        """Ask for key where a pool has run down, and return each pool's level."""
        pool_pads = self.plan.pool_pads
        allowance_pads = self._last_opened * self.plan.allowance_pads
        levels = []
        for player, pool in self._pools.items():
            cursor = min(pool.cursor, allowance_pads + min(pool.voided, FREE_RESTARTS * pool_pads))
            if cursor < pool.cursor:
                self._wasteful.add(player)
            level = min(pool.end - cursor, self._tagged_pads[player])
            levels.append(sys.maxsize if player in self._wasteful else level)
            if cursor + pool_pads - self._wanted_pads[player] >= pool_pads // 4:
                self._wanted_pads[player] = cursor + pool_pads
                self.outbox.append((LINK, frames.KeyDemand(player, pool.end, cursor + pool_pads)))
        return levels

    def _on_ping(self, sender: str, ping: frames.Ping) -> None:
        super()._on_ping(sender, ping)
        # The runner ends a run that waits for a dry link, so it must hear who is no longer short.
        if self._waiting_for:
            levels = dict(zip(self._pools, self._top_up(), strict=True))
            if any(levels[player] >= self.plan.reserve_pads for player in self._waiting_for):
                self._waiting_for = []
                self._open_rounds()

    def _wait_for_key(self, players: list[str]) -> None:
        if not self._rounds and not set(players) <= set(self._waiting_for):
            self._waiting_for = players
            next_round = self._last_opened + 1
            self.report(events.Waiting(self.now_s, CA, next_round, players, self._pool_pads()))

    def _pool_pads(self) -> list[int]:
        return [pool.end - pool.cursor for pool in self._pools.values()]


def _verified(
    time_s: float,
    session: Session,
    pads: tuple[int, int],
    refused: Check | None,
    orders: list[str] | None = None,
    preview: str = "",
) -> events.Verified:
    return events.Verified(
        time_s,
        CA,
        session.round,
        session.phase,
        session.signer,
        session.forwarder,
        session.attempt,
        pads,
        session.initiator,
        session.step,
        refused,
        orders or (),
        preview,
    )


def _wait(round: _Round, initiator: str) -> Wait:
    """Who holds up an unfinished gathering, as far as the CA can see."""
    records, ring = round.records, round.records.ring
    signer = ring.after(initiator, records.gatherings[initiator][0])
    if signer in records.slots:
        forwarder, gathering, what = ring.successor[signer], initiator, "package"
    else:
        signer, forwarder, gathering, what = ring.general, signer, "", "order"

    def is_this_step(s: Session) -> bool:
        return (s.signer, s.forwarder, s.initiator, s.step) == (signer, forwarder, gathering, 0)

    if any(map(is_this_step, round.claimed)):
        return Wait(initiator, signer, forwarder, f"forward the {what}")
    if any(map(is_this_step, round.judged)):
        return Wait(initiator, forwarder, signer, f"get the {what} past the CA")
    return Wait(initiator, forwarder, signer, f"send the {what}")
