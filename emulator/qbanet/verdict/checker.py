"""Gathers each round's events, which come from the nodes in any order, and has the round judged.

A round goes through three stages:

1. It is *open* until the clock has closed it and every honest lieutenant has said how it ended.
2. It is then *judged*, which lets the run go on. An event that still comes has it judged again.
3. Some rounds later it is *settled*: its judgement is counted, and its events are forgotten. The
   checker remembers only who gave an output, so that a second one is a violation however late.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from qba_core.plan import player_names
from qba_core.wire import events
from qba_core.wire.events import Decided, Event
from qbanet.scenario.names import ends_of, is_link
from qbanet.verdict import log
from qbanet.verdict.absences import Absences
from qbanet.verdict.judgement import Judge, Judgement
from qbanet.verdict.reading import Reading
from qbanet.verdict.record import RoundRecord

# A round has about N² events. The rounds that wait to be settled hold about this many in all.
_UNSETTLED_EVENTS = 2000

_shared = lru_cache(maxsize=1024)(frozenset[str])  # Most rounds have the same players.


class Checker:
    # Other events may name a round that never opens, which it must not wait for.
    kinds = (
        events.Started,
        events.Opened,
        events.Ticked,
        events.Stalled,
        events.Overdue,
        events.Keyless,
        events.Decided,
        events.Undecided,
        events.Closed,
        log.Ordered,
        log.Faulted,
        log.Recovered,
        log.Turned,
        log.Impaired,
    )

    def __init__(
        self,
        setup: log.Setup,
        reading: Reading,
        *,
        on_judged: Callable[[Judgement], None],
        on_settled: Callable[[Judgement], None],
        on_straggler: Callable[[int, str, bool], None],
    ) -> None:
        """`on_judged` may hear of a round again, and `on_settled` hears of it once.

        `on_straggler` hears of an output for a settled round: whose, and whether it is a second.
        """
        self.rounds: dict[int, RoundRecord] = {}  # The open ones.
        self.judged_rounds = 0
        players = frozenset(player_names(setup.players))
        self._lieutenants = setup.players - 1
        self._byzantine = {  # A player turns only while no round is open.
            node: attacks for node, attacks in setup.byzantine.items() if node in players
        }
        self._step_s = max(setup.deadlines_s.values())
        self._absences = Absences(players, setup.resumption_s)
        self._judge = Judge(setup, reading)
        self._on_judged, self._on_settled, self._on_straggler = on_judged, on_settled, on_straggler
        self._judged: dict[int, tuple[RoundRecord, Judgement]] = {}
        self._most_unsettled = setup.in_flight + 1 + _UNSETTLED_EVENTS // setup.players**2
        # Who gave an output in each settled round: from round 1 on, and then beyond a gap.
        self._settled: list[frozenset[str]] = []
        self._settled_beyond: dict[int, frozenset[str]] = {}

    def see(self, event: Event) -> None:
        if (number := getattr(event, "round", 0)) > 0:
            self._see_in_round(number, event)
        elif isinstance(event, log.Faulted | log.Recovered | events.Started):
            self._see_fault(event)
        elif isinstance(event, log.Impaired):
            self._absences.resumption_s = math.inf  # The setup's was for another network.
        elif isinstance(event, log.Turned):
            turned = self._byzantine | {event.player: event.attacks}
            self._byzantine = {player: attacks for player, attacks in turned.items() if attacks}

    def finish(self) -> None:
        """Judge what there is of the rounds that are open, and settle them all."""
        for round in list(self.rounds.values()):
            self._judge_first(round)
        while self._judged:
            self._settle_oldest()

    @property
    def judged_through(self) -> int:
        """The last round before the first that has yet to be judged."""
        last = len(self._settled)
        while last + 1 in self._judged or last + 1 in self._settled_beyond:
            last += 1
        return last

    def unheard(self, round: RoundRecord) -> list[str]:
        return self._judge.unheard(round)

    def _see_in_round(self, number: int, event: Event) -> None:
        if (round := self.rounds.get(number)) is None:
            if number in self._judged:
                self._judge_again(self._judged[number][0], event)
                return
            if number <= len(self._settled) or number in self._settled_beyond:
                self._see_after_settling(number, event)
                return
            round = self.rounds[number] = RoundRecord(number, self._byzantine)
        round.add(event)
        if isinstance(event, events.Opened):
            round.absences = self._absences.touching(event.time_s)
        self._judge_if_ready(round)

    def _see_fault(self, event: log.Faulted | log.Recovered | events.Started) -> None:
        begun = self._absences.see(event)
        for round in list(self.rounds.values()):
            if begun and isinstance(event, log.Faulted) and self._may_touch(round, event):
                round.absences.append(begun)
            self._judge_if_ready(round)

    def _may_touch(self, round: RoundRecord, fault: log.Faulted) -> bool:
        """Once a round has closed, a fault can only stop a lieutenant that is about to report."""
        if not round.closed:
            return True
        is_soon = (
            round.number > fault.judged_through and fault.time_s <= round.closed_s + self._step_s
        )
        ends = ends_of(fault.target) if is_link(fault.target) else (fault.target,)
        return is_soon and not set(ends).isdisjoint(self.unheard(round))

    def _judge_if_ready(self, round: RoundRecord) -> None:
        if not round.closed:
            return
        # Counting is quick, and without a fault it tells that somebody has yet to report.
        ended = (
            len(round.decided) + len(round.undecided) + len(round.byzantine) + len(round.keyless)
        )
        if (round.absences or ended >= self._lieutenants) and not self.unheard(round):
            self._judge_first(round)

    def _judge_first(self, round: RoundRecord) -> None:
        del self.rounds[round.number]
        judgement = self._judge.judge(round)
        self._judged[round.number] = round, judgement
        self.judged_rounds += 1
        self._on_judged(judgement)
        if len(self._judged) > self._most_unsettled:
            self._settle_oldest()

    def _judge_again(self, round: RoundRecord, event: Event) -> None:
        round.add(event)
        judgement = self._judge.judge(round)
        self._judged[round.number] = round, judgement
        self._on_judged(judgement)

    def _settle_oldest(self) -> None:
        round, judgement = self._judged.pop(next(iter(self._judged)))
        if round.absences:  # Only now do we know how long they lasted.
            judgement = self._judge.judge(round)
        self._settled_beyond[round.number] = _shared((*judgement.decisions, *judgement.aborts))
        while len(self._settled) + 1 in self._settled_beyond:
            self._settled.append(self._settled_beyond.pop(len(self._settled) + 1))
        self._on_settled(judgement)

    def _see_after_settling(self, number: int, event: Event) -> None:
        if isinstance(event, Decided) or (isinstance(event, events.Undecided) and event.abort):
            beyond = self._settled_beyond.get(number)
            had_output = self._settled[number - 1] if beyond is None else beyond
            self._on_straggler(number, event.node, event.node in had_output)
