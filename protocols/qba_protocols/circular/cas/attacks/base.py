"""An attack by a CA. It is `qbanet.CaAttack`."""

from qba_core.plan import player_names
from qba_core.wire.frames import Frame
from qba_nodes.attacks import base
from qba_protocols.circular.cas.records import echo_of
from qba_protocols.circular.frames import Echo, Ready, Verdict, Verify
from qba_protocols.circular.package import Session


class CaAttack(base.Attack):
    """`player` is the CA's name. The hooks see the frames of the honest CA within it."""

    role = "ca"

    # Hooks

    def on_claim(self, session: Session, key: bytes) -> None:
        """A signer has named its pad, so this CA knows the key of its own signature."""

    def on_session(self, request: Verify, share: bytes) -> None:
        """Both ends have asked, and the honest CA is about to judge. It would release `share`."""

    # Tools

    def other_cas(self) -> list[str]:
        return [name for name in self.plan.services if name != self.player]

    def approval(self, request: Verify, share: bytes) -> list[tuple[str, Frame]]:
        """All that a CA sends for a valid session, with each receiver."""
        session, echo = request.session, echo_of(request)
        votes = echo, Ready(session, echo.signature, echo.content)
        frames: list[tuple[str, Frame]] = [(ca, vote) for vote in votes for ca in self.other_cas()]
        return frames + self.verdicts(session, share, valid=True)

    def verdicts(self, session: Session, share: bytes, *, valid: bool) -> list[tuple[str, Frame]]:
        ends = {session.forwarder: share, session.signer: b""}
        players = player_names(self.plan.players)
        return [(end, Verdict(session, valid, ends[end])) for end in ends if end in players]


def is_vote(frame: Frame) -> bool:
    return isinstance(frame, Echo | Verdict)
