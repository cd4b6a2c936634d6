"""One round's sessions, and their compact form in the page."""

from typing import Any, get_args

from msgspec.structs import replace

from qba_core.wire.events import LABEL_DIGITS, Stalled
from qba_protocols.circular.auditor import blamed
from qba_protocols.circular.events import Check, Verified
from qba_protocols.circular.package import Phase
from qbanet.report.trace import MOST_STEPS, Tables, Trace
from qbanet.verdict.judgement import Judgement

PHASES: tuple[Phase, ...] = get_args(Phase)
CHECKS: tuple[Check | None, ...] = (None, *get_args(Check))

_MOST_NOTABLE = 8192
_MOST_PACKAGES = 2048


class SessionTrace(Trace):
    """Refusals and orders have room of their own."""

    def __init__(self) -> None:
        super().__init__()
        self._routine: list[Verified] = []
        self._notable: list[Verified] = []
        self._packages: dict[tuple[str, ...], tuple[str, ...]] = {}

    def add_own(self, event: Any) -> None:
        if not isinstance(event, Verified):
            return
        if event.refused:
            self.traits.add(event.refused)
        notable = event.refused or event.phase == "order"
        kept, most = (self._notable, _MOST_NOTABLE) if notable else (self._routine, MOST_STEPS)
        if len(kept) < most and (shared := self._sharing_orders(event)):
            kept.append(shared)
        else:
            self.left_out += 1

    def steps(self, judgement: Judgement, tables: Tables, most: int) -> dict[str, Any]:
        sessions = sorted(self._notable[:most] + self._routine[:most], key=lambda s: s.time_s)
        return {
            "sessions": [self._row(session, tables) for session in sessions],
            "clock": [
                replace(event, waits=blamed(event.waits, judgement.faulty))
                if isinstance(event, Stalled)
                else event
                for event in self.clock
            ],
            "cut": len(self._notable[most:]) + len(self._routine[most:]),
        }

    def _sharing_orders(self, session: Verified) -> Verified | None:
        """In recovery one long package goes to every lieutenant. Hold it once."""
        if len(session.orders) < 2:
            return session
        orders = tuple(session.orders)
        if orders not in self._packages and len(self._packages) >= _MOST_PACKAGES:
            return None
        return replace(session, orders=self._packages.setdefault(orders, orders))

    def _row(self, session: Verified, tables: Tables) -> tuple[int, ...]:
        package = tables.list_of(session.orders)
        if session.phase == "order" and session.orders and session.orders[0]:
            tables.orders[session.orders[0][:LABEL_DIGITS]]["preview"] = session.preview
        return (
            self.ticks(session),
            PHASES.index(session.phase),
            int(session.signer[1:]),
            int(session.forwarder[1:]),
            int(session.initiator[1:]) if session.initiator else session.step,
            session.attempt,
            CHECKS.index(session.refused),
            package,
        )
