"""The recursive protocol's figures, and who is to blame for a wait."""

from collections import Counter
from collections.abc import Collection
from itertools import combinations
from typing import Any

from qba_core.plan import player_names
from qba_core.wire import events
from qba_protocols.recursive.events import Objected, Sessions
from qbanet.verdict import log
from qbanet.verdict.auditor import Auditor
from qbanet.verdict.record import RoundRecord


class RecursiveAuditor(Auditor):
    checks = {
        "signature": "the signature did not match the message",
        "second order": "the primary had signed another order on the same route",
        "consistency": "the primary signed an order that it had not validly forwarded",
    }

    def __init__(self, setup: log.Setup) -> None:
        super().__init__(setup)
        self._accepted = self._objections = 0
        self._refused: Counter[str] = Counter()
        self._pads: Counter[str] = Counter()
        self.handlers |= {
            Sessions: self._on_sessions,
            Objected: self._on_objected,
            events.Allotted: lambda event: self._pads.update(event.pads),
        }

    def figures(self) -> dict[str, Any]:
        links = map("-".join, combinations(player_names(self.setup.players), 2))
        pad_bits = 3 * (self.setup.signature_bits or 0)
        return {
            "signatures": self._accepted,
            "refusals": self._refused.total(),
            "refusals_by_check": dict(self._refused),
            "objections": self._objections,
            "key_bits": {link: pad_bits * self._pads[link] for link in links},
        }

    def stalls(self, round: RoundRecord, faulty: Collection[str]) -> list[str]:
        deeds = {"signature": "sign", "forwarding": "forward"}
        first_step = min((overdue.step for overdue in round.overdue), default=0)
        return [
            f"{overdue.node} waits for {peer} to {deed}"
            for phase, deed in deeds.items()
            for overdue in round.overdue
            if (overdue.phase, overdue.step) == (phase, first_step)
            for peer in overdue.peers
        ] or super().stalls(round, faulty)

    def late(
        self, round: RoundRecord, faulty: Collection[str], overdue: events.Overdue
    ) -> list[str]:
        """An honest player may have nothing to send, once a faulty one has been the primary."""
        if faulty and (round.general in faulty or overdue.step > 0):
            return []
        return super().late(round, faulty, overdue)

    def _on_sessions(self, event: Sessions) -> None:
        self._accepted += event.accepted
        self._refused.update(event.refused)
        # A late frame can fail the consistency check. Nothing but a lie can fail another.
        if event.refused.keys() - {"consistency"} and not self.setup.byzantine:
            self.note(event.round, [f"{event.node} refused a session among honest players"])

    def _on_objected(self, event: Objected) -> None:
        self._objections += 1
        if event.verifier not in self.setup.byzantine:
            self.note(event.round, [f"{event.node} and {event.verifier} differ on a signature"])
