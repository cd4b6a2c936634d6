"""The clock that several CAs keep together.

It is Srikanth and Toueg's ("Optimal clock synchronization", 1987). A CA says `open`, `tick` or
`close` of its own accord, or once t + 1 CAs have said so. Everybody acts on 2t + 1. So t corrupt
CAs can neither hurry nor stop the clock, and honest nodes act within two delays of each other.

Its own accord to open a round is K - t times `able`, which a CA says only when it holds the key.
Were that passed on like `open`, the t + 1 fastest links would set a pace that drains the others.
"""

import math
from itertools import repeat

from qba_core.machine import Handlers, Message
from qba_core.plan import LINK, RUNNER
from qba_core.wire import events
from qba_core.wire.codec import decoder_for
from qba_core.wire.frames import ForgetTraitor
from qba_protocols.circular import frames, trace
from qba_protocols.circular.authority import Authority, Round
from qba_protocols.circular.cas.events import Certified, Tallied
from qba_protocols.circular.cas.plan import SeveralCasPlan, link_name
from qba_protocols.circular.cas.progress import Progress
from qba_protocols.circular.cas.records import CertifiedRecords
from qba_protocols.circular.plan import GATHERING, ORDER_PHASE, ring_of


class _Certificates(trace.Trace):
    event = Certified


class SharedRound(Round):
    records: CertifiedRecords

    def __init__(self, ca: "SharedClock", number: int) -> None:
        plan = ca.plan
        ring = ring_of(plan.players, plan.general_of(number))
        records = CertifiedRecords(plan, ring, ca.scheme)
        super().__init__(records, trace.Trace(ca, plan, number), list(ca.accounts))
        self.number = number
        self.certificates = _Certificates(ca, plan, number)
        self.ticks = Progress(ORDER_PHASE)
        self.closers: set[str] = set()


class SharedClock(Authority):
    """`last_opened` is the last round that this CA has been able to open, or has had to."""

    plan: SeveralCasPlan
    rounds: dict[int, SharedRound]  # type: ignore[assignment]

    def __init__(self, name: str, plan: SeveralCasPlan, incarnation: bytes) -> None:
        super().__init__(plan, name=name)
        self.decoder = decoder_for((*self.decoder.kinds, *frames.AMONG_CAS))
        self.other_cas = [ca for ca in plan.cas if ca != name]
        self.last_begun = 0
        self._incarnation = incarnation
        self._has_restarted = False
        self._able, self._opens = Progress(0), Progress(0)
        self._everybody = [*self.other_cas, *self.accounts]
        self._players = {link_name(player, name): player for player in self.accounts}
        self._lead_rounds = plan.lead_rounds
        self.from_ca: Handlers = {
            frames.Able: self._on_able,
            frames.Open: self._on_open,
            frames.Tick: self._on_tick,
            frames.Close: self._on_close,
        }
        self._routes |= dict.fromkeys(self.other_cas, self.from_ca)
        self._routes[RUNNER][ForgetTraitor] = self._on_forget

    def start(self, now_s: float) -> None:
        self.outbox.append((LINK, frames.Join(self._incarnation)))
        super().start(now_s)

    def new_round(self, number: int) -> SharedRound:
        return SharedRound(self, number)

    def round_for(self, number: int) -> SharedRound | None:
        """Other nodes may open a round before we do. It is served from their first frame on."""
        # After a restart that could be a round in which we have echoed before, and forgotten it.
        may_serve = self.last_begun or not self._has_restarted
        is_next = self.last_begun < number <= self.last_begun + self._lead_rounds
        if number not in self.rounds and is_next and may_serve:
            self.rounds[number] = self.new_round(number)
        return self.rounds.get(number)

    def _on_forget(self, _sender: str, _frame: ForgetTraitor) -> None:
        """No round is open or about to, so only a traitor can have begun one."""
        for number in [number for number in self.rounds if number > self.last_begun]:
            self.forget(self.rounds.pop(number))

    def _on_present(self, sender: str, present: frames.Present) -> None:
        self.round_for(present.round)
        super()._on_present(sender, present)

    # Opening

    def _has_room(self) -> bool:
        """A round opens only once all that lie `in_flight` before it are over. See `_catch_up`."""
        oldest = min(self._deadlines_s, default=math.inf)
        return self.last_opened + 1 < oldest + self.plan.in_flight and super()._has_room()

    def begin_round(self, round: int, general: str, without: tuple[str, ...]) -> None:
        """No player is told to sit out, since the CAs need not agree on who lacks key."""
        for player in without:
            self.accounts[player].sit_out()
        self.set_deadline(round, math.inf)
        self._say(self.other_cas, frames.Able(round))
        self._able.add(self.name, round)

    def open_rounds(self) -> None:
        was_waiting, last = self._waiting, self.last_opened
        super().open_rounds()
        if self.last_opened > last:
            if was_waiting:
                self.report(events.Waiting(self.now_s, self.name, self.last_opened, [], []))
            self._count_opens()

    def _on_able(self, sender: str, able: frames.Able) -> None:
        self._able.add(sender, able.round)
        self._count_opens()

    def _on_open(self, sender: str, frame: frames.Open) -> None:
        self._opens.add(sender, frame.round)
        self._count_opens()

    def _count_opens(self) -> None:
        plan, opens = self.plan, self._opens
        asked = max(self._able.reached_by(plan.one_honest), opens.reached_by(plan.one_honest))
        caught_up = asked > self.last_begun and self._catch_up(asked - plan.in_flight)
        due = max(
            self._able.reached_by(len(plan.cas) - plan.tolerate_cas),
            opens.reached_by(plan.one_honest),
        )
        for round in range(max(opens.of(self.name), due - plan.in_flight) + 1, due + 1):
            self._say(self._everybody, frames.Open(round, plan.general_of(round)))
            opens.add(self.name, round)
        if (agreed := opens.reached_by(plan.quorum)) > self.last_begun:
            first = max(self.last_begun + 1, opens.first_heard_from(plan.one_honest))
            for round in range(max(first, agreed - plan.in_flight + 1), agreed + 1):
                if round > self.last_begun:  # To begin one can close it, and so begin the next.
                    self._begin(round)
        if caught_up:
            self.open_rounds()

    def _catch_up(self, over: int) -> bool:
        """An honest CA has closed every round up to that one. Return whether we were behind."""
        stale = [number for number in (*self._deadlines_s, *self.rounds) if number <= over]
        for number in stale:
            self._deadlines_s.pop(number, None)
            if round := self.rounds.pop(number, None):
                self._say_close(round)
                self.forget(round)
        if self.last_begun >= over:
            return bool(stale)
        self.last_opened = max(self.last_opened, over)
        self.last_begun, self._has_restarted = over, False
        return True

    def _begin(self, number: int) -> None:
        self.last_begun, self.last_opened = number, max(self.last_opened, number)
        self._waiting, self._go_on_s = None, math.inf
        round = self.rounds[number] = self.rounds.get(number) or self.new_round(number)
        self.set_deadline(number, self.plan.order_s)
        self.report(events.Opened(self.now_s, self.name, number, round.records.ring.general))
        self._top_up()
        self._count_ticks(round)
        self._count_closes(round)

    # Deadlines

    def on_deadline(self, round: int) -> None:
        state = self.rounds[round]
        self.set_deadline(round, math.inf)  # Until a quorum agrees.
        if state.records.step < self.plan.recovery_steps:
            self._say_tick(state, state.records.step + 1)
            self._count_ticks(state)
        else:
            self._end_step(state)
            self.finish(state)

    def _on_tick(self, sender: str, tick: frames.Tick) -> None:
        if round := self.round_for(tick.round):
            round.ticks.add(sender, min(tick.step, self.plan.recovery_steps))
            self._count_ticks(round)

    def _say_tick(self, round: SharedRound, step: int) -> None:
        if step > round.ticks.of(self.name):
            round.ticks.add(self.name, step)
            self._say(self._everybody, frames.Tick(round.number, step))

    def _count_ticks(self, round: SharedRound) -> None:
        plan, records = self.plan, round.records
        self._say_tick(round, round.ticks.reached_by(plan.one_honest))
        agreed = round.ticks.reached_by(plan.quorum)
        while records.step < agreed and round.number <= self.last_begun:
            self._end_step(round)
            records.begin_step()
            self.set_deadline(round.number, plan.phase_s(records.step))
            self.report(events.Ticked(self.now_s, self.name, round.number, records.step))
            self._top_up()

    def _end_step(self, round: SharedRound) -> None:
        records = round.records
        round.trace.release()
        round.certificates.release()
        records.end_step()
        if records.step == GATHERING and records.unfinished:
            waits = trace.waits(records, round.claimed, round.judged)
            self.report(events.Stalled(self.now_s, self.name, round.number, waits))

    # Closing

    def finish(self, round: SharedRound) -> None:
        """Every gathering is complete, or the last step is over. We serve on until it closes."""
        self.report(Tallied(self.now_s, self.name, round.number, round.accepted, self._spent()))
        self._say_close(round)
        self._count_closes(round)

    def forget(self, round: SharedRound) -> None:
        """The round is over."""

    def _on_close(self, sender: str, close: frames.Close) -> None:
        if round := self.round_for(close.round):
            round.closers.add(sender)
            self._count_closes(round)

    def _say_close(self, round: SharedRound) -> None:
        if self.name not in round.closers:
            round.closers.add(self.name)
            number, late = round.number, round.records.late
            self.outbox += [(name, frames.Close(number, name in late)) for name in self._everybody]

    def _count_closes(self, round: SharedRound) -> None:
        if len(round.closers) >= self.plan.one_honest:
            if self.name not in round.closers and self._is_nearly_over(round):
                self._end_step(round)
            self._say_close(round)
        is_begun = round.number <= self.last_begun and round.number in self._deadlines_s
        if len(round.closers) >= self.plan.quorum and is_begun:
            self.forget(self.rounds.pop(round.number))
            self.report_closed(round.number, round)
            self.end_round(round.number)

    def _is_nearly_over(self, round: SharedRound) -> bool:
        """Only then has every `present` of the last step come, so that we can tell who is late."""
        left_s = self._deadlines_s.get(round.number, math.inf) + self._held_s - self.now_s
        step = round.records.step
        return step == self.plan.recovery_steps and left_s < self.plan.phase_s(step) / 4

    def _on_stop(self, sender: str, frame: frames.Stop) -> None:
        self.report(Tallied(self.now_s, self.name, 0, 0, self._spent()))
        super()._on_stop(sender, frame)

    def _say(self, receivers: list[str], message: Message) -> None:
        self.outbox += zip(receivers, repeat(message))

    # Key

    def _on_key(self, sender: str, block: frames.KeyBlock) -> None:
        player = self._players[block.player]
        if block.first_pad and not self.accounts[player].pool.end:
            self._has_restarted = True
            self.accounts[player].resume_at(block.first_pad)
        super()._on_key(sender, frames.KeyBlock(player, block.first_pad, block.key))

    def _demand(self, player: str) -> None:
        account, link = self.accounts[player], link_name(player, self.name)
        self.outbox.append((LINK, frames.KeyDemand(link, account.pool.end, account.wanted_pads)))

    def _spent(self) -> list[int]:
        return [account.pool.spent for account in self.accounts.values()]
