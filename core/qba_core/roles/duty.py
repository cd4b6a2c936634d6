"""A player's part in one round, and the general's, which is to sign an order to each lieutenant."""

from typing import TYPE_CHECKING

from qba_core.plan import Ring
from qba_core.wire.events import Overdue
from qba_core.wire.frames import Signed
from qba_core.wire.package import Package, Session

if TYPE_CHECKING:
    from qba_core.roles.player import Player

# A round's `step` before the CA's first tick.
ORDERS_OPEN = -1


class Duty:
    def __init__(self, player: "Player", round: int, ring: Ring) -> None:
        self.player = player
        self.round = round
        self.ring = ring
        self.step = ORDERS_OPEN
        # Sessions that wait for a verdict. A forwarded one stays, as None, so it is served once.
        self.signing: dict[Session, Package] = {}
        self.forwarding: dict[Session, tuple[Signed, tuple[bytes, ...], bytes] | None] = {}

    def may_retry(self, session: Session) -> bool:
        """Whether a refused session has an attempt left, and time for it."""
        last_step = ORDERS_OPEN if session.phase == "order" else session.step
        return session.attempt < self.player.plan.attempts and self.step <= last_step

    def accept(self, signed: Signed) -> None:
        """The CA and this player have both verified a package."""

    def asked_by(self, peer: str) -> None:
        """A peer asks for help."""

    def tick(self, step: int) -> None:
        """The CA's clock has moved on."""
        self.step = step

    def close(self) -> None:
        """The round is over."""


class General(Duty):
    commanded = False

    def command(self, order: bytes) -> None:
        self.commanded = True
        player, package = self.player, Package.of([order])
        for lieutenant in self.ring.lieutenants:
            player.sign(
                self, Session(self.round, "order", "", 0, player.name, lieutenant, 1), package
            )

    def tick(self, step: int) -> None:
        self.step = step
        unserved = [session.forwarder for session in self.signing]
        if step == 0 and (unserved or not self.commanded):
            peers = unserved or list(self.ring.lieutenants)
            player = self.player
            player.report(Overdue(player.now_s, player.name, self.round, "order", 0, peers))
