"""Counts the CAs' votes on a number that only rises: a round, or a round's step."""


class Progress:
    """A CA's vote for a number stands for all the lower ones, so only its highest is kept."""

    def __init__(self, start: int) -> None:
        self._start = start
        self._first: dict[str, int] = {}
        self._highest: dict[str, int] = {}

    def add(self, ca: str, number: int) -> None:
        if number > self.of(ca):
            self._first.setdefault(ca, number)
            self._highest[ca] = number

    def of(self, ca: str) -> int:
        return self._highest.get(ca, self._start)

    def reached_by(self, cas: int) -> int:
        """The highest number that so many CAs have voted for."""
        highest = self._highest
        return sorted(highest.values())[-cas] if len(highest) >= cas else self._start

    def first_heard_from(self, cas: int) -> int:
        """The lowest number for which so many votes came here. A restart loses the earlier ones."""
        return sorted(self._first.values())[cas - 1]
