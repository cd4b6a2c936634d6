"""The CA: the verifier of every signature. It also keeps the network's clock.

It judges a session once the signer has claimed a pad for it and the forwarder has asked. It closes
a round as soon as every gathering is complete, or else after its deadlines. It never sends an order
or a package.
"""

from collections.abc import Mapping

from qba_core.clock import Clock
from qba_core.machine import Handlers
from qba_core.plan import LINK, player_names
from qba_core.signing import Scheme, xor
from qba_core.wire import events
from qba_core.wire.codec import decoder_for
from qba_core.wire.frames import HARNESS_FRAMES
from qba_protocols.circular import frames, trace
from qba_protocols.circular.account import Account
from qba_protocols.circular.budget import size_bytes
from qba_protocols.circular.events import Audit, Check
from qba_protocols.circular.package import EMPTY, Session, signed_parts
from qba_protocols.circular.plan import CA, GATHERING, CircularPlan, ring_of
from qba_protocols.circular.recovery import RecoveryRecords

_Claimed = tuple[int, bytes | None]  # A pad's number, and its key unless the number was bad.
_Asked = tuple[frames.Verify, bytes | None, bool]  # With the true share, and whether it fitted.


class Round:
    def __init__(self, records: RecoveryRecords, log: trace.Trace, players: list[str]) -> None:
        self.records = records
        self.trace = log
        self.players = players
        self.accepted = 0
        self.claimed: dict[Session, _Claimed] = {}
        self.asked: dict[Session, _Asked] = {}
        self.judged: dict[Session, bool] = {}  # True while the forwarder may still object.


class Authority(Clock):
    plan: CircularPlan

    def __init__(
        self,
        plan: CircularPlan,
        records_type: type[RecoveryRecords] = RecoveryRecords,
        name: str = CA,
    ) -> None:
        super().__init__(name, plan)
        self.decoder = decoder_for((*HARNESS_FRAMES, *frames.OWN_FRAMES))
        self._records_type = records_type
        self.scheme = Scheme(plan.signature_bits)
        self.accounts = {name: Account(plan, self.scheme) for name in player_names(plan.players)}
        self.rounds: dict[int, Round] = {}
        from_player: Handlers = {
            frames.Claim: self._on_claim,
            frames.Verify: self._on_verify,
            frames.Objection: self._on_objection,
            frames.Present: self._on_present,
        }
        self._routes |= dict.fromkeys(self.accounts, from_player)
        self._routes[LINK] = {frames.KeyBlock: self._on_key, frames.TagCover: self._on_cover}

    # Sessions

    def _on_claim(self, sender: str, claim: frames.Claim) -> None:
        session = claim.session
        key = self.accounts[sender].pool.take(claim.pad)
        if round := self._round_of(session, sender, session.signer):
            if session in round.claimed:
                self.note_dropped("repeated session", sender, session.round)
            elif asked := round.asked.pop(session, None):
                self._judge(round, claim.pad, key, *asked)
            else:
                round.claimed[session] = claim.pad, key

    def _on_verify(self, sender: str, request: frames.Verify) -> None:
        session = request.session
        share = self.accounts[sender].pool.take(request.pad)
        if round := self._round_of(session, sender, session.forwarder):
            if session in round.asked:
                self.note_dropped("repeated session", sender, session.round)
            elif claimed := round.claimed.pop(session, None):
                self._judge(round, *claimed, request, share, True)
            elif size_bytes(request) <= self.plan.max_frame_bytes:
                round.asked[session] = request, share, True
            else:  # Keep only what it takes to refuse it.
                stub = frames.Verify(session, EMPTY, b"", request.pad, share or b"")
                round.asked[session] = stub, share, False

    def _round_of(self, session: Session, sender: str, entitled: str) -> Round | None:
        round = self.rounds.get(session.round)
        if round is None:
            self.dropped["closed round"] += 1
        elif sender != entitled or not round.records.ring.permits(session, self.plan):
            self.note_dropped("no such session", sender, session.round)
        elif session in round.judged:
            self.note_dropped("repeated session", sender, session.round)
        else:
            return round
        return None

    def _judge(
        self,
        round: Round,
        pad: int,
        key: bytes | None,
        request: frames.Verify,
        share: bytes | None,
        fits: bool,
    ) -> None:
        session, package, records = request.session, request.package, round.records
        parts = signed_parts(self.plan.run, session, package)
        refused: Check | None
        released = b""
        if key is None:
            refused = "key"
        elif share is None or request.share != share:
            refused = "share"
        elif not fits or sum(map(len, parts)) > self.plan.max_signed_bytes:
            refused = "encoding"
        elif not (refused := records.admit(request, key, parts)):
            released = xor(key, share)
            round.accepted += 1
        valid = round.judged[session] = refused is None
        self.outbox += (
            (session.forwarder, frames.Verdict(session, valid, released)),
            (session.signer, frames.Verdict(session, valid)),
        )
        pads = (-1 if key is None else pad, -1 if share is None else request.pad)
        round.trace.add(trace.Judged(self.now_s, session, package, pads, refused, records.deviated))
        if not records.unfinished:
            self._close(session.round)

    def _on_objection(self, sender: str, objection: frames.Objection) -> None:
        session = objection.session
        round = self.rounds.get(session.round)
        if round and session.forwarder == sender and round.judged.get(session):
            round.judged[session] = False
            round.trace.add_objection(session)
        else:
            self.dropped["no such session"] += 1

    def _on_present(self, sender: str, present: frames.Present) -> None:
        if round := self.rounds.get(present.round):
            round.records.mark_present(sender, present.step)

    # The clock

    def on_open(self, round: int, general: str, without: tuple[str, ...]) -> None:
        plan, frame = self.plan, frames.Open(round, general, without)
        records = self._records_type(plan, ring_of(plan.players, general), self.scheme)
        players = [player for player in self.accounts if player not in without]
        self.rounds[round] = Round(records, trace.Trace(self, plan, round), players)
        self.set_deadline(round, plan.order_s)
        self.outbox += [(player, frame) for player in players]
        if plan.auth == "one-time":  # The rounds set how much key the link gives to tags.
            self.outbox.append((LINK, frame))
        for player in without:
            self.accounts[player].sit_out()

    def on_deadline(self, round: int) -> None:
        plan, state = self.plan, self.rounds[round]
        records = state.records
        state.trace.release()
        records.end_step()
        if records.step == GATHERING:
            waits = trace.waits(records, state.claimed, state.judged)
            self.report(events.Stalled(self.now_s, CA, round, waits))
        if records.step == plan.recovery_steps:
            self._close(round)
            return
        records.begin_step()
        if records.step == GATHERING:
            self.set_deadline(round, plan.gather_s)
        else:
            self.set_deadline(round, plan.idle_step_s if records.is_idle() else plan.step_s)
        self.outbox += [(player, frames.Tick(round, records.step)) for player in state.players]
        self.report(events.Ticked(self.now_s, CA, round, records.step))
        self._top_up()

    def _close(self, round: int) -> None:
        state = self.rounds.pop(round)
        late = state.records.late
        self.outbox += [(name, frames.Close(round, name in late)) for name in state.players]
        self.report_closed(round, state)
        self.end_round(round)

    def report_closed(self, round: int, state: Round) -> None:
        now_s, name = self.now_s, self.name
        if self.plan.audit:
            sizes = (size_bytes(request) for request, _, _ in state.asked.values())
            self.report(Audit(now_s, name, round, longest_bytes=max(sizes, default=0)))
        spent_pads = [account.pool.spent for account in self.accounts.values()]
        self.report(events.Closed(now_s, name, round, state.accepted, spent_pads, self.pool_pads()))

    # Key

    def covered_rounds(self) -> Mapping[str, int]:
        self._top_up()
        return {player: account.covered_rounds for player, account in self.accounts.items()}

    def is_short_by_waste(self, player: str) -> bool:
        return self.accounts[player].is_short_by_waste

    def pool_pads(self) -> list[int]:
        return [account.level_pads for account in self.accounts.values()]

    def _on_key(self, _sender: str, block: frames.KeyBlock) -> None:
        player, pool = block.player, self.accounts[block.player].pool
        if block.first_pad > pool.end:
            self.report(events.Rejoined(self.now_s, self.name, player))
        pool.add(block.first_pad, block.key)
        self.accounts[player].settle(self.last_opened)
        self._demand(player)
        self.open_rounds()

    def _on_go(self, sender: str, go: frames.Go) -> None:
        self._top_up()
        super()._on_go(sender, go)

    def _on_cover(self, _sender: str, cover: frames.TagCover) -> None:
        account = self.accounts[cover.player]
        account.tag_rounds, account.tags_voided = cover.rounds, cover.voided
        self.open_rounds()

    def _top_up(self) -> None:
        for player, account in self.accounts.items():
            if account.settle(self.last_opened):
                self._demand(player)

    def _demand(self, player: str) -> None:
        account = self.accounts[player]
        self.outbox.append((LINK, frames.KeyDemand(player, account.pool.end, account.wanted_pads)))
