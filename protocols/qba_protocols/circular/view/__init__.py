"""The circular protocol in the report: the ring, each session beside the CA's record, the pools."""

from collections import Counter
from typing import Any, ClassVar, NamedTuple

from qba_core.wire import events
from qba_protocols.circular.events import Verified
from qba_protocols.circular.view.trace import CHECKS, PHASES, SessionTrace
from qbanet.report.series import Series
from qbanet.report.view import View
from qbanet.verdict.log import Setup

# Checks of what a forwarder hands in. The others are of what a signer signed.
_FORWARDERS_CHECKS = ("signature", "share", "objection")


class _Pools(NamedTuple):
    time_s: float
    least_pads: int
    pads: list[int]

    def emptier(self, other: "_Pools") -> "_Pools":
        return self if self.least_pads < other.least_pads else other


class RingView(View):
    trace = SessionTrace
    scripts: ClassVar[tuple[str, ...]] = (
        "round",
        "network",
        "stepper",
        "holdings",
        "sequence",
        "pools",
        "words",
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._refusals: Counter[tuple[str, str, str]] = Counter()
        self._pools = Series(_Pools.emptier)
        self.handlers |= {
            Verified: self._on_verified,
            events.Closed: self._on_pools,
            events.Waiting: self._on_pools,
        }

    def data(self) -> dict[str, Any]:
        return {
            "refusals": [(*who, count) for who, count in self._refusals.most_common()],
            "pools": {"points": self._pools.points(), "merged": self._pools.merged},
            "codes": {"phases": PHASES, "checks": CHECKS, "forwarders_checks": _FORWARDERS_CHECKS},
        }

    def _on_verified(self, event: Verified) -> None:
        if event.refused:
            parties = [(event.signer, "signed"), (event.forwarder, "forwarded")]
            if event.refused in _FORWARDERS_CHECKS:
                parties.reverse()
            for player, role in parties:
                if player in self.setup.byzantine:
                    self._refusals[player, role, event.refused] += 1
                    break

    def _on_pools(self, event: events.Closed | events.Waiting) -> None:
        if pads := event.pool_pads[: self.setup.players]:
            self._pools.add(event.time_s, _Pools(event.time_s, min(pads), pads))
