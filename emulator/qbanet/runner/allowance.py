"""Which rounds the clock may open, and what it has to be told."""

from qbanet.runner.gate import Gate
from qbanet.verdict.log import Setup

# How far the clock may run ahead of the checker, which bounds what queues at the runner.
_AHEAD_ROUNDS = 512


class Allowance:
    def __init__(self, setup: Setup) -> None:
        self.last = setup.rounds or 0  # The last round of the run, as far as is known.
        self.allowed = 0
        self.told = 0  # In the clock's latest `go`.
        self.opened = 0
        self.gate = Gate(setup.round_windows_s)
        self._in_flight = setup.in_flight
        # A user's next fault must be able to hold back the rounds that have not opened.
        self._ahead = _AHEAD_ROUNDS if setup.rounds else 0
        self._skies = [link.sky for link in setup.links.values() if link.sky]

    def add_round(self) -> int:
        self.last += 1
        return self.last

    def end_after(self, round: int) -> None:
        self.last = round

    def see_opened(self, round: int) -> None:
        self.opened = max(self.opened, round)

    def is_running_low(self, judged: int) -> bool:
        return judged + self._in_flight + self._ahead // 2 >= self.allowed

    def extend(self, judged: int, before_round: float) -> bool:
        """Return whether more rounds are now allowed."""
        last = int(min(self.last, judged + self._in_flight + self._ahead, before_round - 1))
        grew = last > self.allowed
        self.allowed = max(self.allowed, last)
        return grew

    def go(self, now_s: float, *, outage: bool) -> int | None:
        """The round to name in a `go`, if one is due. While the gate is shut that is 0."""
        first = self.gate.began_s is None and self.allowed > 0
        if first:  # The first `go` makes the clock ask for key, which starts the key link's clock.
            self.gate.begin(now_s - (self._skies[0].skipped_s if self._skies else 0.0))
        last = self.allowed if self.gate.is_open(now_s) else 0
        # A clock that is away would read a `go` late, when the gate may have shut.
        stale = last and not self.told and outage
        if first or (last != self.told and not stale):
            self.told = last
            return last
        return None
