"""One round's sessions, each with how it ended and with the CAs' votes on it."""

from typing import Any

from msgspec.structs import replace

from qba_protocols.circular.cas.events import Certified
from qba_protocols.circular.events import Verified
from qba_protocols.circular.view.trace import CHECKS, SessionTrace
from qbanet.report.trace import MOST_STEPS, Tables
from qbanet.verdict.judgement import Judgement

VOTES = (*CHECKS, "uncertified")  # None is an echo. The last is only how a session can end.

_Key = tuple[object, ...]


class VotesTrace(SessionTrace):
    def __init__(self) -> None:
        super().__init__()
        self._endings: dict[_Key, Verified] = {}  # A certificate, a refusal, or else an echo.
        self._votes: dict[_Key, dict[int, int]] = {}  # By the CA's number.

    @staticmethod
    def key_of(event: Verified) -> _Key:
        name = event.initiator, event.step, event.signer, event.forwarder
        return *name, event.attempt, event.refused == "objection"

    def add_own(self, event: Any) -> None:
        if not isinstance(event, Verified):
            return
        key = self.key_of(event)
        if key not in self._votes and len(self._votes) >= MOST_STEPS:
            self.left_out += 1
            return
        votes = self._votes.setdefault(key, {})
        if not isinstance(event, Certified):
            votes[int(event.node.removeprefix("ca"))] = VOTES.index(event.refused)
        if event.refused:
            self.traits.add(event.refused)
        self._endings[key] = max(self._endings.get(key, event), event, key=_weight)

    def steps(self, judgement: Judgement, tables: Tables, most: int) -> dict[str, Any]:
        endings, self._endings = self._endings, {}
        for event in endings.values():
            super().add_own(event if _weight(event) else replace(event, refused="uncertified"))
        return super().steps(judgement, tables, most)

    def _row(self, session: Verified, tables: Tables) -> tuple[Any, ...]:
        *head, _, package = super()._row(replace(session, refused=None), tables)
        votes = sorted(self._votes[self.key_of(session)].items())
        return *head, VOTES.index(session.refused), package, votes


def _weight(event: Verified) -> int:
    return 2 if isinstance(event, Certified) else bool(event.refused)
