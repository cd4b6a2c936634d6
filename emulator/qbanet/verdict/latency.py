"""How long rounds took, in memory that does not grow with their number."""

import math

_BIN_RATIO = 1.01


class Histogram:
    """Quantiles of durations, to within half of one per cent."""

    def __init__(self) -> None:
        self._bins: dict[int, int] = {}
        self._count = 0
        self._least_s, self._most_s = math.inf, 0.0

    def add(self, duration_s: float) -> None:
        bin = round(math.log(duration_s + 1e-12, _BIN_RATIO))
        self._bins[bin] = self._bins.get(bin, 0) + 1
        self._count += 1
        if duration_s < self._least_s:
            self._least_s = duration_s
        if duration_s > self._most_s:
            self._most_s = duration_s

    def quantile_s(self, share: float) -> float | None:
        left = share * self._count
        for bin, count in sorted(self._bins.items()):
            left -= count
            if left <= 0:
                return min(max(_BIN_RATIO**bin, self._least_s), self._most_s)
        return None

    def summary_s(self) -> dict[str, float] | None:
        if not self._count:
            return None
        median_s, p95_s = (round(self.quantile_s(share) or 0.0, 7) for share in (0.5, 0.95))
        return {"median": median_s, "p95": p95_s, "max": self._most_s}
