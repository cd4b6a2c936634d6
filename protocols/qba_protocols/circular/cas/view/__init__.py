"""Several CAs in the report: the ring's view, with each CA's vote on a session."""

from importlib.resources import files
from typing import Any

from qba_protocols.circular import view as ring
from qba_protocols.circular.cas.view.trace import VOTES, VotesTrace
from qba_protocols.circular.events import Verified
from qbanet.verdict.log import Setup

_REMEMBERED_REFUSALS = 10_000


class CasView(ring.RingView):
    trace = VotesTrace
    scripts = (*ring.RingView.scripts, "votes")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._refused: set[tuple[object, ...]] = set()
        self.handlers = {Verified: self._on_vote}

    def data(self) -> dict[str, Any]:
        data = super().data()
        return data | {"codes": data["codes"] | {"checks": VOTES}}

    def asset(self, name: str) -> str:
        own, shared = (files(package) / name for package in (__name__, ring.__name__))
        if name == "view.css":
            return shared.read_text("utf-8") + own.read_text("utf-8")
        return (
            shared.read_text("utf-8")
            if shared.is_file() and not own.is_file()
            else super().asset(name)
        )

    def _on_vote(self, event: Verified) -> None:
        """A session counts once, however many CAs refuse it."""
        session = event.round, *VotesTrace.key_of(event)
        if event.refused and session not in self._refused:
            if len(self._refused) >= _REMEMBERED_REFUSALS:
                self._refused.clear()
            self._refused.add(session)
            self._on_verified(event)
