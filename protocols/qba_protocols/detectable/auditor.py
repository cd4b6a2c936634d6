"""Counts the states spent and the weak failures, and says which predicted rate applies."""

from collections import defaultdict
from typing import Any

from qba_protocols.detectable.frames import ORDER_LOT, Checked, Dealt
from qbanet.verdict import log
from qbanet.verdict.auditor import Auditor
from qbanet.verdict.judgement import Judgement


class ListAuditor(Auditor):
    """The papers' weak broadcast also fails if one receiver rejects an honest sender's bit.

    Our receivers go on to swap their bits, which mends that.
    """

    def __init__(self, setup: log.Setup) -> None:
        super().__init__(setup)
        self.handlers |= {Dealt: self._on_dealt, Checked: self._on_checked}
        self._states = 0
        self._rejecters: dict[int, set[str]] = defaultdict(set)  # By round.
        self._rounds = self._decided = self._weakly_failed = 0
        self._expected_weak_failures = 0.0

    def judge(self, judgement: Judgement) -> None:
        super().judge(judgement)
        rejecters = self._rejecters.pop(judgement.round, set()) & judgement.decisions.keys()
        is_rejected = bool(rejecters) and judgement.general not in judgement.faulty
        self._rounds += 1
        self._decided += bool(judgement.decisions)
        self._weakly_failed += is_rejected or judgement.verdict == "violated"
        rates, case = self.setup.failure_rates, self.failure_case(judgement)
        self._expected_weak_failures += rates.get(f"{case}, weak", rates[case])[0]

    def figures(self) -> dict[str, Any]:
        figures = super().figures() | {"entangled_states": self._states}
        # A log that predicts no weak failures does not report every rejection either.
        if self._decided and "none, weak" in self.setup.failure_rates:
            figures["weak_failure_rate"] = self._weakly_failed / self._decided
            figures["predicted_weak_failure_rate"] = self._expected_weak_failures / self._rounds
        return figures

    def failure_case(self, judgement: Judgement) -> str:
        receivers = [name for name in ("p1", "p2", "p3") if name != judgement.general]
        for place, name in zip(
            ("sender", "first", "second"), (judgement.general, *receivers), strict=False
        ):
            if name in judgement.faulty:
                scripted = " ".join((place, *judgement.byzantine.get(name, ())))
                is_known = scripted in self.setup.failure_rates and name not in judgement.struck
                return scripted if is_known else place
        return "none"

    def _on_checked(self, checked: Checked) -> None:
        if (checked.lot, checked.what, checked.passed) == (ORDER_LOT, "announcement", False):
            self._rejecters[checked.round].add(checked.node)

    def _on_dealt(self, dealt: Dealt) -> None:
        self._states += dealt.states
