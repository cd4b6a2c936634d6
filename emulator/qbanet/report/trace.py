"""One round's events, and their compact form in the page."""

from collections.abc import Sequence
from typing import Any

from msgspec import Raw

from qba_core.wire import events
from qba_core.wire.events import LABEL_DIGITS, Decided, Event
from qbanet.report.encoding import clip, embed, embed_within
from qbanet.scenario.schema import MAX_PLAYERS
from qbanet.verdict import log
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.totals import violations_in

TICKS_PER_S = 10**7  # The log's resolution.
MOST_STEPS = MAX_PLAYERS**2  # Room for every player to reach every other.

_MOST_NOTES = 2048
_NOTE_BYTES = 640  # Room to name every other player.
_MOST_BYTES = 2_600_000
_PREVIEW_CHARACTERS = 4 * events.PREVIEW_BYTES  # A byte may be written as \xNN.
_TEXT_CHARACTERS = 160


class Trace:
    """Past its limits it counts what it leaves out."""

    def __init__(self) -> None:
        self.opened_s: float | None = None
        self.ordered: log.Ordered | None = None
        self.traits: set[object] = set()  # What makes the round eventful.
        self.clock: list[Event] = []
        self.left_out = 0
        self._notes: list[Event] = []
        self._messages: list[events.Received] = []
        self._own: list[Event] = []

    def add_message(self, event: events.Received) -> None:
        self._keep(event, self._messages, MOST_STEPS)

    def add_own(self, event: Any) -> None:
        """One of the protocol's own events. By default its view's scripts get it as it is."""
        self._keep(event, self._own, MOST_STEPS)

    def add_note(self, event: Event) -> None:
        if isinstance(event, events.Fired):
            self.traits.add((event.node, event.attack))
        elif isinstance(event, log.Faulted):
            self.traits.add((event.target, event.action))
        elif isinstance(event, events.Undecided):
            self.traits.add("aborted")
        self._keep(event, self._notes, _MOST_NOTES)

    def encode(self, judgement: Judgement) -> bytes:
        most = MOST_STEPS
        while len(encoded := self._encode(judgement, most)) > _MOST_BYTES and most > 0:
            most //= 2
        return encoded

    def steps(self, judgement: Judgement, tables: "Tables", most: int) -> dict[str, Any]:
        """What the players did, with up to `most` events of a kind, and how many that cuts."""
        return {
            "messages": [
                (
                    self.ticks(event),
                    event.sender,
                    event.node,
                    clip(event.kind, _TEXT_CHARACTERS),
                    event.size_bytes,
                    clip(event.text, _TEXT_CHARACTERS),
                )
                for event in self._messages[:most]
            ],
            "own": self._own[:most],
            "cut": len(self._messages[most:]) + len(self._own[most:]),
        }

    def ticks(self, event: Event) -> int:
        return round((event.time_s - (self.opened_s or 0.0)) * TICKS_PER_S)

    def _keep(self, event: Event, kept: list[Any], most: int) -> None:
        if len(kept) < most:
            kept.append(event)
        else:
            self.left_out += 1

    def _encode(self, judgement: Judgement, most: int) -> bytes:
        tables = Tables()
        ordered = self.ordered and tables.whole_order(self.ordered)
        steps = self.steps(judgement, tables, most)
        left_out = self.left_out + steps.pop("cut") + len(self._notes[most:])
        return embed(
            {
                "number": judgement.round,
                "general": judgement.general,
                "verdict": judgement.verdict,
                "eventful": bool(self.traits),
                "start_s": self.opened_s or 0.0,
                "byzantine": judgement.byzantine,
                "faulty": sorted(judgement.faulty),
                "undecided": judgement.undecided,
                "aborts": judgement.aborts,
                "violations": [clip(line, 1024) for line in violations_in(judgement)],
                "ordered": ordered,
                "decisions": [tables.decision(d) for d in judgement.decisions.values()],
                "clock": self.clock,
                "notes": [Raw(embed_within(note, _NOTE_BYTES)) for note in self._notes[:most]],
                "left_out": left_out,
                **steps,
                "orders": list(tables.orders.values()),
                "lists": list(tables.lists),
            }
        )


class Tables:
    """Numbers each distinct order and list of orders, so that the page holds it once."""

    def __init__(self) -> None:
        self.orders: dict[str, dict[str, Any]] = {}
        self.lists: dict[tuple[int, ...], int] = {}
        self._numbers = {"": -1}

    def decision(self, event: Decided) -> dict[str, Any]:
        return {
            "node": event.node,
            "time_s": event.time_s,
            "order": self.whole_order(event),
            "recovered": event.recovered,
            "holds": self.list_of(event.holds),
        }

    def whole_order(self, event: Decided | log.Ordered) -> int:
        label = event.digest[:LABEL_DIGITS]
        number = self._order(label)
        self.orders[label].setdefault("preview", event.preview[:_PREVIEW_CHARACTERS])
        self.orders[label]["size_bytes"] = event.size_bytes
        return number

    def list_of(self, labels: Sequence[str]) -> int:
        if not labels:
            return -1
        orders = tuple(self._order(label[:LABEL_DIGITS]) for label in labels[:MAX_PLAYERS])
        return self.lists.setdefault(orders, len(self.lists))

    def _order(self, label: str) -> int:
        if label not in self._numbers:
            self._numbers[label] = len(self.orders)
            self.orders[label] = {"digest": label}
        return self._numbers[label]
