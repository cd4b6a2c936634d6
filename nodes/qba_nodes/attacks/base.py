"""The base class of every attack, built in or a user's."""

from collections.abc import Callable
from random import Random
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from msgspec import Meta
from msgspec.structs import replace

from qba_core.plan import player_names
from qba_core.wire.frames import Frame
from qba_core.wire.package import Package, Session

if TYPE_CHECKING:
    from qba_nodes.attacks.traitor import Traitor

Count = Annotated[int, Meta(ge=1)]


class Attack:
    """Override the hooks that you need. Each gets what an honest player would use.

    A hook returns what to use instead, or None to drop it. An attack has fired when a hook changes
    or drops something, or calls `send` or `sign`. Annotated class attributes are parameters, which
    a scenario can set.
    """

    role: ClassVar[Literal["general", "lieutenant", "either"]] = "either"
    stopped_by: ClassVar[str] = ""
    outcome: ClassVar[str] = ""

    from_round: Count = 1
    to_round: Count | None = None
    every: Count = 1
    probability: Annotated[float, Meta(ge=0, le=1)] = 1.0
    targets: tuple[str, ...] = ()

    def __init__(self, traitor: "Traitor", name: str, parameters: dict[str, Any]) -> None:
        self.__dict__.update(parameters)
        self._traitor, self._name = traitor, name
        self._plan = traitor.plan
        self.player = traitor.name
        self.accomplices = tuple(traitor.accomplices)
        self.random = Random(f"{traitor.plan.seed} {traitor.name} {name}")
        self.setup()

    # Hooks

    def setup(self) -> None:
        """Make any state that the attack keeps."""

    def on_open(self, round: int) -> None:
        """A round has opened."""

    def on_tick(self, round: int, step: int) -> None:
        """A deadline has passed: step 0 ends the order phase; from 1, recovery steps begin."""

    def on_sign(self, session: Session, package: Package) -> Package | None:
        """This player is about to sign a package."""
        return package

    def on_forward(self, session: Session, package: Package) -> Package | None:
        """This player is about to pass another's signed package to the CA."""
        return package

    def on_verified(self, session: Session, package: Package, signature: bytes, key: bytes) -> None:
        """The CA has accepted what this player forwarded, which has now learnt the signer's key."""

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        """This player is about to send a frame of the protocol."""
        return frame

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        """A frame of the protocol has arrived."""
        return frame

    # Actions

    def send(self, receiver: str, frame: Frame) -> None:
        """Send an extra frame, under this player's own name."""
        self._traitor.check_peer(receiver)
        self._traitor.act(f"sent an extra frame to {receiver}")
        self._traitor.outbox.append((receiver, frame))

    def sign(self, session: Session, package: Package) -> None:
        """Start an extra session, with this player's own key."""
        self._traitor.act(f"signed an extra {session.phase} package to {session.forwarder}")
        self._traitor.sign_unhooked(session, package)

    def later(self, round: int, delay_s: float, action: Callable[[], None]) -> None:
        """Do something after a delay."""
        self._traitor.schedule(self, round, delay_s, action)

    # Knowledge and tools

    def lieutenants(self, round: int) -> list[str]:
        """That round's lieutenants, in slot order."""
        general = self._plan.general_of(round)
        return [name for name in player_names(self._plan.players) if name != general]

    def victims(self) -> list[str]:
        """The `targets`, or else every honest player."""
        others = [name for name in player_names(self._plan.players) if name != self.player]
        return [
            name
            for name in others
            if (name in self.targets if self.targets else name not in self.accomplices)
        ]

    def with_orders(self, package: Package, entries: list[bytes | None]) -> Package:
        """That package with these orders, one for each position, properly encoded."""
        changed = Package.of(entries, compact=self._plan.packages == "compact")
        return replace(package, orders=changed.orders, slots=changed.slots)

    def _partners(self) -> list[str]:
        """This player, and the accomplices that run the same attack."""
        same = [
            name for name, attacks in self._traitor.accomplices.items() if self._name in attacks
        ]
        return [self.player, *same]

    def _acts_in(self, round: int) -> bool:
        return (
            self.from_round <= round <= (self.to_round or round)
            and (round - self.from_round) % self.every == 0
            and (
                self.probability == 1
                # The same draw for every partner, so that they act together.
                or Random(f"{self._plan.seed} {self._name} {round}").random() < self.probability
            )
        )

    def _aims_at(self, names: tuple[str, ...]) -> bool:
        return not self.targets or not names or any(name in self.targets for name in names)


class StepAttack(Attack):
    """Cheats in the first `attempts` attempts at each step, then behaves."""

    role = "lieutenant"
    outcome = "Refused, then the step is repeated. With `attempts` at the limit, recovery."

    attempts: Count = 1

    def cheats_in(self, session: Session) -> bool:
        return session.attempt <= self.attempts


def first_order(package: Package) -> bytes:
    """An attack earlier in a player's list may have left the package with none."""
    return package.orders[0] if package.orders else b""


def opposite(order: bytes) -> bytes:
    return b"attack" if order == b"retreat" else b"retreat"


def flipped(data: bytes) -> bytes:
    return bytes([data[0] ^ 1]) + data[1:]
