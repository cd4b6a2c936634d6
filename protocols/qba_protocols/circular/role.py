"""What the general and a lieutenant have in common in one round."""

from typing import Any

from qba_core import player as harness
from qba_protocols.circular.events import Taken
from qba_protocols.circular.frames import Signed
from qba_protocols.circular.package import Package, Session
from qba_protocols.circular.plan import ORDER_PHASE, CircularPlan, ring_of


class Role(harness.Role):
    plan: CircularPlan

    def __init__(self, player: Any, round: int, general: str, without: tuple[str, ...]) -> None:
        super().__init__(player, round, general, without)
        self.ring = ring_of(self.plan.players, general)
        self.step = ORDER_PHASE
        self.taken: list[tuple[int, Taken]] | None = None  # For its `audit`, with several CAs.
        # Sessions that wait for a verdict. A forwarded one stays, as None, so it is served once.
        self.signing: dict[Session, Package] = {}
        self.forwarding: dict[Session, tuple[Signed, tuple[bytes, ...], bytes] | None] = {}

    def sign(self, session: Session, package: Package) -> None:
        """Sign it to its forwarder, and again with fresh key each time that the CA refuses."""
        if session.forwarder not in self.without:
            self.signing[session] = package
            self.player.sign_once(session, package)

    def may_retry(self, session: Session) -> bool:
        """Whether a refused session has an attempt left, and time for it."""
        last_step = ORDER_PHASE if session.phase == "order" else session.step
        return session.attempt < self.plan.attempts and self.step <= last_step

    def accept(self, signed: Signed) -> None:
        """The CA and this player have both verified a package."""

    def asked_by(self, peer: str) -> None:
        """A peer asks for help."""

    def open(self) -> None:
        self.begin()

    def advance(self, step: int) -> None:
        self.tick(step)
        self.step = step
