"""What a run did not check, so that its result can say so."""

from collections import Counter


class Gaps:
    def __init__(self) -> None:
        self._rounds: Counter[str] = Counter()
        self._first_round: dict[str, int] = {}

    def add(self, round: int, what: str) -> None:
        """`what` names the thing and the reason, as in "IC2, since its general p1 was excused"."""
        self._rounds[what] += 1
        self._first_round[what] = min(round, self._first_round.get(what, round))

    def lines(self) -> list[str]:
        return [f"{self._where(what)}: {what}." for what in self._rounds]

    def _where(self, what: str) -> str:
        others = self._rounds[what] - 1
        return f"In round {self._first_round[what]}" + (f" and {others:,} more" if others else "")
