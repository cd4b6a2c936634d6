"""The base class of every attack, built in or a user's."""

from collections.abc import Callable
from functools import cached_property
from random import Random
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta

from qba_core.plan import lieutenants_of, player_names
from qba_core.wire.frames import Frame
from qba_nodes.attacks.packets import Disguised, Raw, Unhooked
from qba_nodes.attacks.twin import Twin

Count = Annotated[int, Meta(ge=1)]


class Attack:
    """Override the hooks that you need. Each gets what an honest player would use.

    A hook returns what to use instead, or None to drop it. An attack has fired when a hook changes
    or drops something, or takes an action. Annotated class attributes are parameters, which
    a scenario can set.
    """

    role: ClassVar[Literal["general", "lieutenant", "either", "ca"]] = "either"
    stopped_by: ClassVar[str] = ""
    outcome: ClassVar[str] = ""
    sends_packets: ClassVar[bool] = False  # If set, `sim` runs the real channels.

    from_round: Count = 1
    to_round: Count | None = None
    every: Count = 1
    probability: Annotated[float, Meta(ge=0, le=1)] = 1.0
    targets: tuple[str, ...] = ()

    def __init__(self, traitor: Any, name: str, parameters: dict[str, Any]) -> None:
        self.__dict__.update(parameters)
        self._traitor, self._name = traitor, name
        self._plan = traitor.plan
        self.player: str = traitor.name
        self.accomplices: tuple[str, ...] = tuple(traitor.accomplices)
        self.setup()

    # Hooks

    def setup(self) -> None:
        """Make any state that the attack keeps."""

    def on_open(self, round: int) -> None:
        """A round has opened."""

    def on_tick(self, round: int, step: int) -> None:
        """A deadline has passed, and that step begins."""

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        """This player is about to send a frame of the protocol."""
        return frame

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        """A frame of the protocol has arrived."""
        return frame

    def on_close(self, round: int) -> None:
        """A round is over."""

    def on_whisper(self, sender: str, note: Any) -> None:
        """An accomplice has whispered to this player."""

    # Actions

    def send(self, receiver: str, frame: Frame, *, hooked: bool = True) -> None:
        """Send an extra frame, under this player's own name. If `hooked`, `on_send` sees it too."""
        self._traitor.check_peer(receiver)
        self._traitor.act(f"sent an extra frame to {receiver}")
        self._traitor.outbox.append((receiver, frame if hooked else Unhooked(frame)))

    def send_as(self, sender: str, receiver: str, frame: Frame) -> None:
        """Send a frame under another's name, without its keys. It needs `sends_packets`."""
        self._send_packet(receiver, Disguised(sender, frame))

    def send_bytes(self, receiver: str, data: bytes, *, authenticated: bool = True) -> None:
        """Send bytes as a batch of frames, or else as a bare packet. It needs `sends_packets`."""
        self._send_packet(receiver, Raw("batch" if authenticated else "packet", data))

    def deliver(self, sender: str, frame: Frame) -> None:
        """Let the honest player within act on a frame, such as one that `on_receive` held back."""
        self._traitor.handle(sender, frame)

    def whisper(self, accomplice: str, note: Any) -> None:
        """Send an accomplice a value that MessagePack can hold. No hook or honest node sees it."""
        self._traitor.whisper(accomplice, note)

    def later(self, round: int, delay_s: float, action: Callable[[], None]) -> None:
        """Do something after a delay."""
        self._traitor.schedule(self, round, float(delay_s), action)

    # Knowledge and tools

    @cached_property
    def plan(self) -> Any:
        """The run's public parameters."""
        return self._plan

    @cached_property
    def random(self) -> Random:
        """Its own luck, which follows from the scenario's seed."""
        return Random(f"{self._plan.seed} {self.player} {self._name}")

    def now_s(self) -> float:
        return float(self._traitor.now_s)

    def deadline_s(self, round: int) -> float:
        """When that round's phase or step is due to end, as seen from here; now, if it is over."""
        return float(self._traitor.deadline_s.get(round, self._traitor.now_s))

    def open_rounds(self) -> dict[int, int]:
        """Each open round's step."""
        return {round: role.step for round, role in self._traitor.roles.items()}

    def general_of(self, round: int) -> str:
        """That round's general. One that a user has named is known only while the round is open."""
        role = self._traitor.roles.get(round)
        return str(role.general if role else self._plan.general_of(round))

    def lieutenants(self, round: int) -> list[str]:
        """That round's lieutenants, by number."""
        return list(lieutenants_of(self._plan.players, self.general_of(round)))

    def victims(self) -> list[str]:
        """The `targets`, or else every honest player."""
        others = [name for name in player_names(self._plan.players) if name != self.player]
        return [
            name
            for name in others
            if (name in self.targets if self.targets else name not in self.accomplices)
        ]

    def peers(self) -> list[str]:
        """The other nodes that take part in the protocol. A clock that only keeps time does not."""
        return list(self._traitor.peers)

    def honest_twin(self, order: bytes) -> Twin:
        """Another honest player with this one's name and key. As general it gives that order."""
        return Twin(self._traitor.honest_copy(order), self.now_s)

    def partners(self) -> list[str]:
        """This player, and the accomplices that run the same attack."""
        same = [
            name for name, attacks in self._traitor.accomplices.items() if self._name in attacks
        ]
        return [self.player, *same]

    def concerned(self, peer: str, frame: Frame) -> tuple[str, ...]:
        """The players that a frame to or from a peer is about. The last two talk in it."""
        return tuple(self._traitor.concerned(peer, frame))

    def aims_at(self, names: tuple[str, ...]) -> bool:
        """Whether the hooks see a frame that concerns these players. An attack may override it."""
        return not self.targets or not names or any(name in self.targets for name in names)

    def _send_packet(self, receiver: str, packet: Frame) -> None:
        if not self.sends_packets:
            raise TypeError(f"{type(self).__name__} must set sends_packets = True to send that")
        self.send(receiver, packet)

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


def opposite(order: bytes) -> bytes:
    return b"attack" if order == b"retreat" else b"retreat"


def flipped(data: bytes) -> bytes:
    return bytes([data[0] ^ 1]) + data[1:]
