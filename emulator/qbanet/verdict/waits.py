"""Where a run's time went.

The clock has `in_flight` places for rounds. At each moment a place holds a round, or stands empty
until the next can open. A round is charged with its own time and with the wait that came before it.
"""

import math
from collections import deque

from qba_core.wire import events
from qba_physics import spans
from qbanet.verdict import log


class Waits:
    def __init__(self, setup: log.Setup) -> None:
        self.first_opened_s: float | None = None
        self.waiting_since_s: float | None = None  # For key, with no round open.
        self.window_offset_s = 0.0  # From the log's clock to that of the passes.
        self.last_stalled_s = -math.inf
        self.closed = 0
        self.awaited: set[str] = set()  # Silent nodes that rounds were held back for,
        self.paced_s = 0.0  # and for how long.
        self._last_paced = 0
        self.exchange_s = self.deadlines_s = self.key_s = self.contact_s = 0.0
        self._places, self._windows_s = setup.in_flight, setup.round_windows_s
        self._is_paced_by_user = setup.rounds is None
        self._opens_by_vote = len(setup.services) > 1
        self._disturbed_s = -math.inf
        self._freed_s: deque[float] = deque()
        self._open: dict[int, tuple[float, float, float]] = {}  # Since when, and its two waits.
        self._stalled: set[int] = set()
        self._held_s = 0.0
        self._whole_turns = 0, 0.0, 0.0

    @property
    def total_s(self) -> float:
        return self.exchange_s + self.deadlines_s + self.key_s + self.contact_s

    def pace_per_s(self, *, with_key_waits: bool = True) -> float:
        """Rounds closed a second, without the last few if they left places empty."""
        closed, elapsed_s, key_s = self._whole_turns
        elapsed_s -= 0 if with_key_waits else key_s
        return closed / elapsed_s if elapsed_s > 0 else math.inf

    def on_opened(self, event: events.Opened) -> None:
        now_s = event.time_s
        if self.first_opened_s is None:  # The first wait for key fills the pools, once.
            self.first_opened_s, self.waiting_since_s = now_s, None
        since_s = self._freed_s.popleft() if self._is_reusing_a_place() else self.first_opened_s
        if self._is_paced_by_user or self._disturbed_s >= since_s:
            # It is the runner that holds rounds back, unless the clock has said otherwise.
            held_until_s = max(
                since_s, now_s if self.waiting_since_s is None else self.waiting_since_s
            )
            self._held_s += held_until_s - since_s
            since_s = held_until_s
        if self._opens_by_vote and self.waiting_since_s is None:
            now_s = min(now_s, since_s)  # The vote is a part of the round's exchange.
        key_s, contact_s = max(0.0, now_s - since_s), 0.0
        if key_s and self._windows_s is not None:
            offset_s = self.window_offset_s
            in_view = spans.within(self._windows_s, since_s + offset_s, now_s + offset_s)
            contact_s = max(0.0, key_s - spans.length_s(in_view))
        self._open[event.round] = now_s, key_s - contact_s, contact_s
        self.waiting_since_s = None

    def on_stalled(self, event: events.Stalled) -> None:
        self._stalled.add(event.round)
        self.last_stalled_s = event.time_s

    def on_closed(self, event: events.Closed) -> None:
        if (opened := self._open.pop(event.round, None)) is None:
            return
        opened_s, key_s, contact_s = opened
        self.key_s += key_s
        self.contact_s += contact_s
        if event.round in self._stalled:
            self._stalled.remove(event.round)
            self.deadlines_s += event.time_s - opened_s
        else:
            self.exchange_s += event.time_s - opened_s
        self._freed_s.append(event.time_s)
        self.closed += 1
        if self.closed % self._places == 0 or self.closed < self._places:
            elapsed_s = event.time_s - (self.first_opened_s or 0) - self._held_s / self._places
            self._whole_turns = self.closed, elapsed_s, self.key_s / self._places

    def on_paced(self, event: events.Paced) -> None:
        """That wait counts as the round's own time, but it was a wait for a timer."""
        if event.round > self._last_paced:  # Each clock reports it.
            self._last_paced = event.round
            self.awaited.update(event.awaited)
            self.paced_s += event.waited_s

    def on_waiting(self, event: events.Waiting) -> None:
        if self.waiting_since_s is None:
            self.waiting_since_s = event.time_s

    def on_disturbed(self, event: log.Faulted | log.Recovered) -> None:
        self._disturbed_s = event.time_s

    def _is_reusing_a_place(self) -> bool:
        return bool(self._freed_s) and self.closed + len(self._open) >= self._places
