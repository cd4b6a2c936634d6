"""Rounds that fail by chance, in a protocol that states how often they should.

A failed round is a violated one. It proves nothing alone, so the run is judged on their count.
"""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

from qbanet.verdict import log
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.totals import note, violations_in

# How often a sound run is called violated, at most. It is so low because a search makes thousands.
SIGNIFICANCE = 1e-6
CONFIDENCE = 0.95

_HIGH_RATE = 0.1


def allowed_failures(rounds: int, rate: float) -> int:
    """The least count that chance exceeds no more often than the significance level.

    If the rounds' rates differ, their mean errs on the safe side (Hoeffding, 1956).
    """
    from scipy.special import bdtrc  # It is slow to import.

    return bisect_left(range(rounds), True, key=lambda n: bdtrc(n, rounds, rate) <= SIGNIFICANCE)


def interval(failed: int, rounds: int) -> tuple[float, float]:
    """Clopper and Pearson's, which is exact."""
    from scipy.special import betaincinv

    tail, agreed = (1 - CONFIDENCE) / 2, rounds - failed
    low = betaincinv(failed, agreed + 1, tail) if failed else 0
    return float(low), float(betaincinv(failed + 1, agreed, 1 - tail) if agreed else 1)


def as_percent(rate: float) -> str:
    return f"{100 * rate:.3g}%" if rate >= 1e-4 or not rate else f"{rate:.1e}"


class Failures:
    """For any other protocol it counts nothing, and changes nothing.

    The prediction is for a round before it is known whether it aborts, so it is tested against all
    the rounds. The rate that users read, and that is limited, is among the rounds that decided:
    aborts must not make it look better.
    """

    def __init__(self, setup: log.Setup) -> None:
        self.failed = 0
        self.violations: list[str] = []
        self._rates, self._max_rate = setup.failure_rates, setup.max_failure_rate
        self._rounds = 0
        self._decided = 0  # Rounds in which some honest lieutenant did.
        self._expected = 0.0
        self._is_bound = self._has_split_abort = False

    def may_explain(self, judgement: Judgement) -> bool:
        """Chance can mislead a lieutenant. It explains no second output, late frame or cut link."""
        return bool(self._rates) and not (judgement.breaks("integrity") or judgement.late)

    def add(self, judgement: Judgement, case: str) -> None:
        rate, is_bound = self._rates[case]
        self._rounds += 1
        self._decided += bool(judgement.decisions)
        self._expected += rate
        self._is_bound |= is_bound
        self._has_split_abort |= bool(judgement.aborts and judgement.decisions)
        if judgement.verdict == "violated":
            self.failed += 1
            if self.may_explain(judgement):
                note(self.violations, violations_in(judgement))

    def excess(self) -> str | None:
        """In words, if more rounds failed than chance explains or than the scenario accepts."""
        if not self.violations:
            return None
        if self.failed > self._allowed:
            return self.against_prediction()
        if self._max_rate is not None and self._interval[0] > self._max_rate:
            return (
                f"{self.failed:,} of the {self._decided:,} rounds that decided failed. With "
                f"{CONFIDENCE:.0%} confidence that is above protocol.max_failure_rate, which is "
                f"{as_percent(self._max_rate)}."
            )
        return None

    def against_prediction(self) -> str:
        count = f"{self.failed:,} of {self._rounds:,} rounds failed"
        return f"{count}, and the predicted rate of {self._in_words} allows {self._allowed:,}."

    def none_agreed(self) -> str:
        return (
            f"No round agreed, but at the predicted rate of {self._in_words} that can be chance. "
            "More rounds would tell."
        )

    def warnings(self) -> Iterator[str]:
        if self._rounds and self._predicted >= _HIGH_RATE:
            share = f"{'up to ' * self._is_bound}{as_percent(self._predicted)}"
            yield f"With these settings {share} of rounds fail by chance, whatever the verdict."
        if self._max_rate is None and (self.failed or self._has_split_abort):
            yield (
                "This log is of an earlier release, and is judged by its rules: there is no "
                "protocol.max_failure_rate, and a round with a one-sided abort has not failed."
            )
        if not self.failed or self.excess():
            return
        if interval(self.failed, self._rounds)[0] > self._predicted:
            yield (
                f"More rounds failed than predicted, with {CONFIDENCE:.0%} confidence, but too few "
                "to prove a violation. Run more rounds."
            )
        if self._max_rate is not None and self.failed > self._max_rate * self._decided:
            yield (
                f"{as_percent(self.failed / self._decided)} of the rounds that decided failed. "
                "That is above protocol.max_failure_rate, but with so few it can be chance. "
                "Run more rounds."
            )

    def figures(self) -> dict[str, Any]:
        if not self._rounds:
            return {"failed_rounds": 0} if self._rates else {}
        return {
            "failed_rounds": self.failed,
            "allowed_failed_rounds": self._allowed,
            "failure_rate": self.failed / self._decided if self._decided else None,
            "failure_rate_interval": self._interval if self._decided else None,
            "max_failure_rate": self._max_rate,
            "predicted_failure_rate": self._predicted,
            "prediction_is_bound": self._is_bound,
        }

    @property
    def _interval(self) -> tuple[float, float]:
        return interval(self.failed, self._decided)

    @property
    def _predicted(self) -> float:
        return min(1.0, self._expected / self._rounds)

    @property
    def _in_words(self) -> str:
        return f"{'at most ' * self._is_bound}{as_percent(self._predicted)}"

    @property
    def _allowed(self) -> int:
        return allowed_failures(self._rounds, self._predicted)
