"""Measurements over a whole run, in memory that does not grow with it."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

_Point = TypeVar("_Point")

_MOST_POINTS = 160


class Series(Generic[_Point]):
    """Points along an axis. When there are too many, neighbours merge."""

    def __init__(self, merge: Callable[[_Point, _Point], _Point]) -> None:
        self.merged = False
        self._merge = merge
        self._width = 2.0**-24
        self._cells: dict[int, _Point] = {}

    def add(self, position: float, point: _Point) -> None:
        self._put(int(position // self._width), point)
        while len(self._cells) > _MOST_POINTS:
            finer, self._cells = self._cells, {}
            self._width *= 2
            self.merged = True
            for cell, kept in finer.items():
                self._put(cell // 2, kept)

    def points(self) -> list[_Point]:
        return [self._cells[cell] for cell in sorted(self._cells)]

    def _put(self, cell: int, point: _Point) -> None:
        known = self._cells.get(cell)
        self._cells[cell] = point if known is None else self._merge(known, point)


class Latency(NamedTuple):
    """Of one round, or of a stretch of rounds."""

    first_round: int
    rounds: int
    total_s: float
    most_s: float

    def joined(self, other: "Latency") -> "Latency":
        return Latency(
            min(self.first_round, other.first_round),
            self.rounds + other.rounds,
            self.total_s + other.total_s,
            max(self.most_s, other.most_s),
        )
