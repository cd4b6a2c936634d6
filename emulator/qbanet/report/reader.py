"""Sees each event once, and keeps what the page shows. The verdicts come from a tally."""

from collections import Counter, deque
from collections.abc import Callable
from typing import Any

from msgspec import Raw
from msgspec.structs import replace

from qba_core.wire import events
from qba_core.wire.events import Event
from qba_nodes import registry
from qba_nodes.attacks.catalogue import attacks_on, service_attacks_on
from qba_nodes.code import resolve
from qbanet.report.encoding import embed, embed_within
from qbanet.report.links import describe_links
from qbanet.report.selection import Selection
from qbanet.report.series import Latency, Series
from qbanet.report.trace import TICKS_PER_S, Trace
from qbanet.report.view import view_of
from qbanet.verdict import glossary, log
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.latency import Histogram
from qbanet.verdict.result import Result

_MOST_INCIDENTS = 100
_SUMMARY_BYTES = 300_000  # With the rounds, links and charts, a page stays under 5 MB.


class Reader:
    def __init__(self, setup: log.Setup) -> None:
        setup = replace(setup, byzantine=dict(setup.byzantine))  # It follows each turn.
        self.view = view_of(setup)
        self._family = registry.built_in(setup.family, len(setup.services))
        self._ended = False
        self._setup = setup
        self._traces: dict[int, Trace] = {}
        self._open_rounds: set[int] = set()
        self._selection = Selection()
        self._last_offered = 0
        self._counts: Counter[str] = Counter()
        self._incidents: list[Event] = []
        self._between_rounds: deque[Event] = deque(maxlen=_MOST_INCIDENTS)
        self._latencies = Series(Latency.joined)
        self._histogram = Histogram()
        self._handlers: dict[type, Callable[[Any], None]] = {
            **dict.fromkeys((*self._family.events, *self._family.service_events), self._on_own),
            events.Opened: self._on_opened,
            events.Received: self._on_received,
            events.Closed: self._on_closed,
            events.Ticked: self._on_clock,
            events.Stalled: self._on_clock,
            events.Fired: self._on_note,
            events.Overdue: self._on_note,
            events.Undecided: self._on_undecided,
            events.Dry: self._on_incident,
            events.Rejoined: self._on_incident,
            log.Faulted: self._on_incident,
            log.Recovered: self._on_incident,
            log.Struck: self._on_incident,
            log.Impaired: self._on_incident,
            log.Turned: self._on_turned,
            log.Ordered: self._on_ordered,
            log.Ended: self._on_ended,
        }

    def see(self, event: Event) -> None:
        """Call this before the tally sees the event, since that may judge its round."""
        if handler := self._handlers.get(type(event)):
            handler(event)
        if handler := self.view.handlers.get(type(event)):
            handler(event)

    def see_judgement(self, judgement: Judgement) -> None:
        """The round is settled."""
        self._counts["judged"] += 1
        if (latency_s := judgement.latency_s) is not None:
            self._latencies.add(judgement.round, Latency(judgement.round, 1, latency_s, latency_s))
            self._histogram.add(latency_s)
        self._last_offered = max(self._last_offered, judgement.round)
        trace = self._traces.pop(judgement.round, None)
        # A killed run's log can hold a word of a round whose opening it lost.
        if trace and judgement.general:
            self._selection.offer(judgement, trace)

    def finish(self, result: Result) -> bytes:
        """The page's data."""
        summary = {
            "setup": replace(self._setup, links={}, byzantine=result.byzantine),
            "result": replace(result, links={}),
            "incidents": self._incidents,
        }
        data = {
            "summary": Raw(embed_within(summary, _SUMMARY_BYTES)),
            "ended": self._ended,
            "links": describe_links(result.links),
            # The summary may be cut short, and the page adds these up.
            "spent_bits": {"signatures": result.key_bits, "tags": result.authentication_key_bits},
            "counts": {
                **self._counts,
                "judged": self._counts["judged"],
                "eventful": self._selection.eventful_rounds,
            },
            "rounds": [Raw(encoded) for encoded in self._selection.rounds()],
            "latency": {
                "points": self._latencies.points(),
                "merged": self._latencies.merged,
                "median_s": self._histogram.quantile_s(0.5),
                "p99_s": self._histogram.quantile_s(0.99),
            },
            "default_protocol": registry.DEFAULT,
            "ticks_per_s": TICKS_PER_S,
            "words": {
                "checks": resolve(self._family.auditor).checks,
                "limits": glossary.LIMITS,
                "attacks": self._attack_words(result),
            },
        }
        return embed(data | self.view.data())

    def _attack_words(self, result: Result) -> dict[str, dict[str, str]]:
        used = {name for names in result.byzantine.values() for name in names}
        known = attacks_on(self._family) if used else {}  # They are slow to import.
        if not self._setup.byzantine.keys().isdisjoint(self._setup.services):
            known = service_attacks_on(self._family) | known
        return {
            name: {"tries": " ".join((attack.__doc__ or "").split()), "defence": attack.stopped_by}
            for name, attack in known.items()
            if name in used
        }

    def _trace(self, round: int) -> Trace:
        trace = self._traces.get(round)
        if trace is None:
            trace = self.view.trace()
            if round > self._last_offered:  # Else the event came too late, and is let go.
                self._traces[round] = trace
        return trace

    def _on_opened(self, event: events.Opened) -> None:
        trace = self._traces[event.round] = self._traces.get(event.round) or self.view.trace()
        trace.opened_s = event.time_s
        self._open_rounds.add(event.round)
        while self._between_rounds:
            trace.add_note(self._between_rounds.popleft())

    def _on_ordered(self, event: log.Ordered) -> None:
        self._trace(event.round).ordered = event

    def _on_received(self, event: events.Received) -> None:
        self._trace(event.round).add_message(event)

    def _on_own(self, event: Event) -> None:
        if round := getattr(event, "round", 0):
            self._trace(round).add_own(event)

    def _on_clock(self, event: events.Ticked | events.Stalled | events.Closed) -> None:
        self._trace(event.round).clock.append(event)

    def _on_closed(self, event: events.Closed) -> None:
        self._open_rounds.discard(event.round)
        self._on_clock(event)

    def _on_note(self, event: events.Fired | events.Overdue) -> None:
        self._trace(event.round).add_note(event)

    def _on_undecided(self, event: events.Undecided) -> None:
        if event.abort:
            self._trace(event.round).add_note(event)

    def _on_incident(self, event: Event) -> None:
        self._counts["incidents"] += 1
        if len(self._incidents) < _MOST_INCIDENTS:
            self._incidents.append(event)
        for round in self._open_rounds:
            self._trace(round).add_note(event)
        if not self._open_rounds:
            self._between_rounds.append(event)

    def _on_turned(self, event: log.Turned) -> None:
        self._setup.byzantine[event.player] = event.attacks
        if not event.attacks:
            del self._setup.byzantine[event.player]
        self._on_incident(event)

    def _on_ended(self, _event: log.Ended) -> None:
        self._ended = True
