"""The clock that several CAs keep together.

It is Srikanth and Toueg's ("Optimal clock synchronization", 1987). A CA says `open`, `tick` or
`close` of its own accord, or once t + 1 CAs have said so. Everybody acts on 2t + 1. So t corrupt
CAs can neither hurry nor stop the clock, and honest nodes act within two delays of each other.

Its own accord to open a round is K - t times `able`, which a CA says only when it holds the key.
Were that passed on like `open`, the t + 1 fastest links would set a pace that drains the others.
Nor does it say `able` too far ahead of the slowest CA: see pacing.py.

Its own accord to end a phase is its timer, which stands still while too few CAs are there to
certify a session. To tell, each says `beat` after each quarter of the phase. A quarter lasts three
delays or more, so the honest CAs' beats come before the next quarter ends, and cost no time.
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
from qba_protocols.circular.cas.pacing import Pacer
from qba_protocols.circular.cas.plan import BEATS, SeveralCasPlan, link_name
from qba_protocols.circular.cas.progress import Progress
from qba_protocols.circular.cas.records import CertifiedRecords
from qba_protocols.circular.package import Session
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
        self.beats = Progress(0)
        self.beat = 0  # The quarters that this CA has counted, from the round's opening.
        self.is_held = False  # Whether the next has passed too, but waits for the others' beats.
        self.is_missed = False  # Whether it opened while this CA was away, and out of key.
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
        self._was_away = False  # Until the next key comes.
        self._able, self._opens = Progress(0), Progress(0)
        self._keyed = Progress(0)  # The last round for which each CA has said that it has key.
        self._everybody = [*self.other_cas, *self.accounts]
        self._players = {link_name(player, name): player for player in self.accounts}
        self._lead_rounds = plan.lead_rounds
        self._pacer = Pacer(name, plan)
        self._paced_since_s = math.inf  # Since when the next round has been held back.
        self.from_ca: Handlers = {
            frames.Settled: self._on_settled,
            frames.Beat: self._on_beat,
            frames.Able: self._on_able,
            frames.Open: self._on_open,
            frames.Tick: self._on_tick,
            frames.Close: self._on_close,
        }
        self._routes |= dict.fromkeys(self.other_cas, self.from_ca)
        for player in self.accounts:
            self._routes[player][frames.Finished] = self._on_finished
        self._routes[RUNNER][ForgetTraitor] = self._on_forget

    def start(self, now_s: float) -> None:
        self.outbox.append((LINK, frames.Join(self._incarnation)))
        super().start(now_s)

    def new_round(self, number: int) -> SharedRound:
        return SharedRound(self, number)

    def round_for(self, number: int, sender: str) -> SharedRound | None:
        """Other nodes may open a round before we do. It is served from their first frame on."""
        # After a restart that could be a round in which we have echoed before, and forgotten it.
        may_serve = self.last_begun or not self._has_restarted
        if number not in self.rounds and number > self.last_begun and may_serve:
            if number <= self.last_begun + self._lead_rounds:
                self.rounds[number] = self.new_round(number)
            else:
                self.note_dropped("too early", sender, number)
        return self.rounds.get(number)

    def _on_forget(self, _sender: str, _frame: ForgetTraitor) -> None:
        """No round is open or about to, so only a traitor can have begun one."""
        for number in [number for number in self.rounds if number > self.last_begun]:
            self.forget(self.rounds.pop(number))

    def _on_present(self, sender: str, present: frames.Present) -> None:
        self.round_for(present.round, sender)
        super()._on_present(sender, present)

    # Pacing

    def wake(self, now_s: float) -> None:
        super().wake(now_s)
        if self._paced_since_s < math.inf:
            since_s, laggards = self._paced_since_s, self._pacer.laggards()
            last = self.last_opened
            self.open_rounds()
            if self.last_opened > last:
                self.report(events.Paced(now_s, self.name, last + 1, laggards, now_s - since_s))
        if self.plan.key_pace == "slowest":
            self._pacer.advance(now_s - self._held_s)
            self._count_opens()

    def _on_finished(self, sender: str, finished: frames.Finished) -> None:
        self._pacer.finished[sender] = finished.round
        if self._settle():
            self.open_rounds()

    def _on_settled(self, sender: str, settled: frames.Settled) -> None:
        self._pacer.settled[sender] = settled.round
        if self._paced_since_s < math.inf:
            self.open_rounds()
        if settled.paid_round > self._keyed.of(sender):
            self._keyed.add(sender, settled.paid_round)
            self._count_opens()

    def _settle(self) -> bool:
        if round := not self.stopped and self._pacer.settle():
            self._top_up()
            paid = self._last_paid() if self.plan.key_pace == "slowest" else 0
            self._say(self.other_cas, frames.Settled(round, paid))
        return bool(round)

    def _keeps_pace(self) -> bool:
        """A closed round keeps its reserve of key until we have seen all that it has cost."""
        if self.last_opened >= self._pacer.last_allowed:
            return False
        unsettled = self._pacer.unsettled_rounds
        return not unsettled or all(
            account.covered_rounds > len(self._deadlines_s) + unsettled
            for account in self.accounts.values()
        )

    def _last_paid(self) -> int:
        """The last round for which our own key is sure to last."""
        seen = self._pacer.closed - self._pacer.unsettled_rounds
        covered = (
            account.covered_rounds
            for player, account in self.accounts.items()
            if player not in self._given_up and not account.is_short_by_waste
        )
        return max(self.last_opened, seen + min(covered, default=0))

    def _last_due(self) -> int:
        """The last round that we would open of our own accord."""
        plan, pacer = self.plan, self._pacer
        due = self._able.reached_by(len(plan.cas) - plan.tolerate_cas)
        if plan.key_pace == "slowest":
            keyed = max(self._keyed.reached_by(len(plan.cas)), pacer.aged_paid)
            if keyed < due:
                self.wake_s = min(self.wake_s, pacer.ages_s + self._held_s)
                return keyed
        return due

    def _round_of(self, session: Session, sender: str, entitled: str) -> Round | None:
        self.round_for(session.round, sender)
        # At a finite rate, a link that stood idle would never make up for the time.
        if self.plan.key_pace == "slowest" and self.accounts[sender].settle(self.last_opened):
            self._demand(sender)
        return super()._round_of(session, sender, entitled)

    # Opening

    def _has_room(self) -> bool:
        return self._has_a_place() and self._keeps_pace()

    def _has_a_place(self) -> bool:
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
        self._keyed.add(self.name, round)

    def open_rounds(self) -> None:
        was_waiting, last, pacer = self._waiting, self.last_opened, self._pacer
        oldest = min(self._deadlines_s, default=self.last_begun + 1)
        pacer.advance(self.now_s - self._held_s, closed=min(oldest - 1, self.last_begun))
        self._settle()
        super().open_rounds()
        if self.plan.key_pace == "slowest":
            pacer.advance(self.now_s - self._held_s, paid=self._last_paid())
        if self.last_opened > last:
            self._paced_since_s = math.inf
        if self._has_a_place() and not self._keeps_pace():
            self._paced_since_s = min(self._paced_since_s, self.now_s)
            self.wake_s = min(self.wake_s, pacer.ages_s + self._held_s)
        else:
            self._paced_since_s = math.inf
        if self.last_opened > last:
            if was_waiting:
                self.report(events.Waiting(self.now_s, self.name, self.last_opened, [], []))
            self._count_opens()

    def _on_able(self, sender: str, able: frames.Able) -> None:
        self._able.add(sender, able.round)
        self._keyed.add(sender, able.round)
        self._count_opens()

    def _on_open(self, sender: str, frame: frames.Open) -> None:
        self._opens.add(sender, frame.round)
        self._count_opens()

    def _count_opens(self) -> None:
        plan, opens = self.plan, self._opens
        asked = max(self._able.reached_by(plan.one_honest), opens.reached_by(plan.one_honest))
        caught_up = asked > self.last_begun and self._catch_up(asked - plan.in_flight)
        due = max(self._last_due(), opens.reached_by(plan.one_honest))
        for round in range(max(opens.of(self.name), due - plan.in_flight) + 1, due + 1):
            self.say_open(round)
        if (agreed := opens.reached_by(plan.quorum)) > self.last_begun:
            first = max(self.last_begun + 1, opens.first_heard_from(plan.one_honest))
            for round in range(max(first, agreed - plan.in_flight + 1), agreed + 1):
                if round > self.last_begun:  # To begin one can close it, and so begin the next.
                    self._begin(round)
        if caught_up:
            self.open_rounds()

    def say_open(self, round: int) -> None:
        self._say(self._everybody, frames.Open(round, self.plan.general_of(round)))
        self._opens.add(self.name, round)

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
        self._reported_drops.clear()  # The auditor must know each round that we fail.
        round = self.rounds[number] = self.rounds.get(number) or self.new_round(number)
        round.is_missed = self._was_away and self._is_drained()
        self._begin_phase(round)
        self.report(events.Opened(self.now_s, self.name, number, round.records.ring.general))
        self._top_up()
        self._count_ticks(round)
        self._count_closes(round)

    # Deadlines

    def on_deadline(self, round: int) -> None:
        """A quarter of a phase has passed."""
        self.set_deadline(round, math.inf)  # Until enough others agree.
        self.rounds[round].is_held = True
        self._count_beats(self.rounds[round])

    def hold(self, lost_s: float) -> None:
        super().hold(lost_s)
        self._was_away |= lost_s > self.plan.catch_up_s

    def _begin_phase(self, round: SharedRound) -> None:
        step = round.records.step
        round.beat, round.is_held = BEATS * (step - ORDER_PHASE), False
        self.set_deadline(round.number, self.plan.phase_s(step) / BEATS)

    def _on_beat(self, sender: str, beat: frames.Beat) -> None:
        if round := self.round_for(beat.round, sender):
            round.beats.add(sender, beat.number)
            self._count_beats(round)

    def _count_beats(self, round: SharedRound) -> None:
        plan, step = self.plan, round.records.step
        # It took a quorum to begin the phase, so its first quarter waits for nobody.
        is_alone = round.beat % BEATS and round.beats.reached_by(plan.echo_quorum) < round.beat
        if is_alone or not round.is_held:
            return
        round.beat, round.is_held = round.beat + 1, False
        if round.beat % BEATS:
            if not round.is_missed:  # Else we can verify none of its first sessions.
                round.beats.add(self.name, round.beat)
                self._say(self.other_cas, frames.Beat(round.number, round.beat))
            self.set_deadline(round.number, plan.phase_s(step) / BEATS)
        elif step < plan.recovery_steps:
            self._say_tick(round, step + 1)
            self._count_ticks(round)
        else:
            self._end_step(round)
            self.finish(round)

    def _on_tick(self, sender: str, tick: frames.Tick) -> None:
        if round := self.round_for(tick.round, sender):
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
            self._begin_phase(round)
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
        if round := self.round_for(close.round, sender):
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
        return round.beat >= BEATS * len(self.plan.phases_s) - 1

    def _on_stop(self, sender: str, frame: frames.Stop) -> None:
        self.report(Tallied(self.now_s, self.name, 0, 0, self._spent()))
        super()._on_stop(sender, frame)

    def _say(self, receivers: list[str], message: Message) -> None:
        self.outbox += zip(receivers, repeat(message))

    # Key

    def _on_key(self, sender: str, block: frames.KeyBlock) -> None:
        player, self._was_away = self._players[block.player], False
        if block.first_pad and not self.accounts[player].pool.end:
            self._has_restarted = True
            self.accounts[player].resume_at(block.first_pad)
        super()._on_key(sender, frames.KeyBlock(player, block.first_pad, block.key))

    def _demand(self, player: str) -> None:
        account, link = self.accounts[player], link_name(player, self.name)
        self.outbox.append((LINK, frames.KeyDemand(link, account.pool.end, account.wanted_pads)))

    def _is_drained(self) -> bool:
        """Whether an honest player's link is empty. Traitors can drain their own at any time."""
        return sum(not pads for pads in self.pool_pads()) > self.plan.tolerate

    def _spent(self) -> list[int]:
        return [account.pool.spent for account in self.accounts.values()]
