"""Which rounds the page has room for.

The first violated round and the first incomplete one come before all else. Then comes each round
that shows something new, then the run's first rounds, and then repeats, the rarest first.
"""

import bisect
from collections import Counter
from typing import NamedTuple

from qbanet.report.trace import Trace
from qbanet.verdict.judgement import Judgement

FIRST_ROUNDS = 10
MOST_ROUNDS = 100
_MOST_BYTES = 3_900_000


class _Kept(NamedTuple):
    rank: float
    round: int
    encoded: bytes


class Selection:
    def __init__(self) -> None:
        self.eventful_rounds = 0
        self._kept: list[_Kept] = []  # The best first.
        self._bytes = 0
        self._seen: Counter[object] = Counter()
        self._cutoff = float("inf")  # A round of this rank has been turned away.

    def offer(self, judgement: Judgement, trace: Trace) -> None:
        rank = self._rank(judgement, trace)
        if rank >= self._cutoff:
            return
        kept = _Kept(rank, judgement.round, trace.encode(judgement))
        bisect.insort(self._kept, kept)
        self._bytes += len(kept.encoded)
        while len(self._kept) > MOST_ROUNDS or self._bytes > _MOST_BYTES:
            dropped = self._kept.pop()
            self._bytes -= len(dropped.encoded)
            self._cutoff = dropped.rank

    def rounds(self) -> list[bytes]:
        return [kept.encoded for kept in sorted(self._kept, key=lambda kept: kept.round)]

    def _rank(self, judgement: Judgement, trace: Trace) -> float:
        early = judgement.round <= FIRST_ROUNDS
        rank = (judgement.round - 1) / FIRST_ROUNDS if early else float("inf")
        traits = trace.traits
        if judgement.stalls:
            traits.add("stalled")
        if judgement.verdict != "agreed":
            traits.add(judgement.verdict)
            if not self._seen[judgement.verdict]:
                rank = -2 if judgement.verdict == "violated" else -1
        if traits:
            self.eventful_rounds += 1
            rank = min(rank, *(self._seen[trait] for trait in traits))
            self._seen.update(traits)
        return rank
