"""What must hold beside the decisions, which a majority can get right over much damage.

This is the part that holds for any protocol. A protocol's own auditor extends it, and like the
checker shares no logic with the protocol: it states the rules again, over events.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ClassVar

from qba_core.wire import events
from qbanet.scenario.names import ends_of, is_link
from qbanet.verdict import log
from qbanet.verdict.gaps import Gaps
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.record import RoundRecord
from qbanet.verdict.totals import MOST_LINES

_REMEMBERED_ROUNDS = 64


class Auditor:
    checks: ClassVar[Mapping[str, str]] = {}  # Plain words for each reason to refuse a frame.

    def __init__(self, setup: log.Setup) -> None:
        self.setup = setup
        self.limits = setup.limits  # None unless the run is audited.
        self.broken: list[str] = []
        self.gaps = Gaps()
        self.faulted: set[str] = set()
        self.judged: OrderedDict[int, Judgement] = OrderedDict()  # The latest, if audited.
        self.handlers: dict[type, Callable[[Any], object]] = {events.Counted: self._on_counted}
        if self.limits:
            self.handlers |= {
                events.Opened: self.on_opened,
                events.Closed: self.on_closed,
                events.Stopped: self.on_stopped,
                log.Faulted: self._on_faulted,
                log.Turned: lambda event: self.faulted.add(event.player),  # It restarts.
                log.Impaired: self._on_impaired,
                events.Fired: self._on_fired,
                log.Ended: self._on_ended,
            }
        self._messages = self._open_rounds = 0
        self._attacked = False
        self._as_planned_until_s = math.inf  # When a link was first cut or changed.
        self._traitors_abort: int | None = None  # The first round that only traitors could excuse.

    def judge(self, judgement: Judgement) -> None:
        """The round is settled. Events of later rounds may have come already."""
        if self.limits:
            if self.none_can_be_late(judgement):
                though = "though the deadlines should cover all that traitors can do"
                self.note(judgement.round, (f"{line}, {though}" for line in judgement.late))
            self.judged[judgement.round] = judgement
            if judgement.abort_allowed and judgement.faulty <= self.setup.byzantine.keys():
                self._traitors_abort = self._traitors_abort or judgement.round
            if len(self.judged) > _REMEMBERED_ROUNDS + self.setup.in_flight:
                self.forget(self.judged.popitem(last=False)[0])

    def none_can_be_late(self, judgement: Judgement) -> bool:
        """Whether that round's deadlines were sure to cover every honest frame."""
        suffice = bool(self.limits and self.limits.deadlines_suffice)
        return suffice and judgement.closed_s < self._as_planned_until_s

    def forget(self, round: int) -> None:
        """No more of that round's events are awaited."""

    def figures(self) -> dict[str, Any]:
        """Its fields of the result. One that does not apply to the protocol stays null."""
        return {"messages": self._messages}

    def warnings(self) -> Iterable[str]:
        return ()

    def not_checked(self) -> list[str]:
        """Sentences on the invariants that it could not check. Call it once, at the end."""
        while self.judged:
            self.forget(self.judged.popitem(last=False)[0])
        return self.gaps.lines()

    def failure_case(self, judgement: Judgement) -> str:
        """Which of the setup's `failure_rates` applies to that round."""
        return next(iter(self.setup.failure_rates))

    def stalls(self, round: RoundRecord, faulty: Collection[str]) -> list[str]:
        """Who waited for whom in a round that passed a deadline."""
        first_step = min((overdue.step for overdue in round.overdue), default=0)
        lines = [
            f"{overdue.node} waits for {peer} to send"
            for overdue in round.overdue
            for peer in overdue.peers
            if overdue.step == first_step
        ]
        return lines or ["not every player finished by the first deadline"]

    def late(
        self, round: RoundRecord, faulty: Collection[str], overdue: events.Overdue
    ) -> list[str]:
        """Where an honest player's report shows that an honest frame missed its deadline."""
        return [
            f"{peer}'s frame to {overdue.node} missed its deadline"
            for peer in overdue.peers
            if peer not in faulty
        ]

    def general_was_heard(self, round: RoundRecord, faulty: Collection[str]) -> bool:
        """Whether all that the general had to send came in time. No fault then excuses it.

        The built-in protocols report every frame that is overdue. A user's own need not.
        """
        named = {name for overdue in round.overdue for name in (overdue.node, *overdue.peers)}
        return self.setup.family is not None and round.general not in named

    def on_opened(self, opened: events.Opened) -> None:
        assert self.limits
        self._open_rounds += 1
        if self._open_rounds > self.setup.in_flight:
            self.note(opened.round, ["more rounds were open than the budget is for"])
        if not self.limits.goes_on_without_key:
            blameless = set(opened.without) - self.setup.byzantine.keys() - self.faulted
            what = "was left out for lack of key, though it had wasted none"
            self.note(opened.round, (f"{player} {what}" for player in sorted(blameless)))

    def on_closed(self, event: events.Closed) -> None:
        self._open_rounds -= 1

    def on_stopped(self, stopped: events.Stopped) -> None:
        if stopped.reused_tags and stopped.node not in self.setup.byzantine:
            self.add(f"{stopped.node} used a one-time tag's key twice")

    def note(self, round: int, lines: Iterable[str]) -> None:
        for line in lines:
            self.add(f"round {round}: {line}")

    def add(self, line: str) -> None:
        if len(self.broken) < MOST_LINES and line not in self.broken:
            self.broken.append(line)

    def _on_faulted(self, event: log.Faulted) -> None:
        if is_link(event.target):
            self._on_impaired(event)
        self.faulted.update(ends_of(event.target) if is_link(event.target) else [event.target])

    def _on_impaired(self, event: log.Impaired | log.Faulted) -> None:
        self._as_planned_until_s = min(self._as_planned_until_s, event.time_s)

    def _on_fired(self, _fired: events.Fired) -> None:
        self._attacked = True

    def _on_ended(self, _ended: log.Ended) -> None:
        has_cause = self._attacked or self.faulted or self.setup.failure_rates
        if self._traitors_abort and not has_cause:
            self.note(self._traitors_abort, ["a lieutenant aborted, though no attack ever acted"])

    def _on_counted(self, counted: events.Counted) -> None:
        self._messages += counted.messages
