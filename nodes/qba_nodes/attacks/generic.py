"""Attacks that work on any protocol."""

from functools import partial
from random import Random
from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import replace

from qba_core.plan import LINK, player_names
from qba_core.wire.codec import encode
from qba_core.wire.frames import Frame, KeyRefusal, round_of
from qba_nodes.attacks.base import Attack, flipped, opposite

Chance = Annotated[float, Meta(ge=0, le=1)]


class Silent(Attack):
    """Sends nothing."""

    stopped_by = "Deadlines, after which the others go on without it, or else abort."
    outcome = "Agreed, after the deadlines. A protocol that has none would wait for ever."

    def on_send(self, receiver: str, frame: Frame) -> None:
        return None


class RefuseKey(Attack):
    """Stops distilling key, so that its links yield none. Nobody can tell that from a fault."""

    stopped_by = 'Only on_dry_link = "go-on", which opens rounds without it.'
    outcome = 'Incomplete, once its key has run down. With "go-on", agreed.'

    def setup(self) -> None:
        self.refused = False
        if self.from_round == 1 and self.probability == 1:  # Before its links have made any.
            self.later(0, 0, self.refuse)

    def on_open(self, round: int) -> None:
        self.refuse()

    def refuse(self) -> None:
        if not self.refused:
            self.refused = True
            self.send(LINK, KeyRefusal())


class _FrameByFrame(Attack):
    """Meddles with a share of what it sends to the protocol's other nodes."""

    outcome = "Agreed."

    rate: Chance = 0.5
    seed: int = 0

    def setup(self) -> None:
        self.random = Random(f"{self.plan.seed} {self.player} {type(self).__name__} {self.seed}")

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        if receiver in self.peers() and self.random.random() < self.rate:
            return self.meddle(receiver, frame)
        return frame

    def meddle(self, receiver: str, frame: Frame) -> Frame | None:
        raise NotImplementedError

    def send_later(self, receiver: str, frame: Frame, round: int, share: float) -> None:
        """After that share of the time that is left until the round's next deadline."""
        delay_s = share * (self.deadline_s(round) - self.now_s())
        self.later(round, delay_s, partial(self.send, receiver, frame, hooked=False))


class Delay(_FrameByFrame):
    """Holds frames back until just before or just after a deadline."""

    stopped_by = "Deadlines: a late frame counts as one that was never sent."

    def meddle(self, receiver: str, frame: Frame) -> None:
        share = 1 + self.random.choice((-1, -1, 1)) * 10 ** -self.random.uniform(0, 5)
        self.send_later(receiver, frame, round_of(frame), share)


class Mutate(_FrameByFrame):
    """Changes one field of a frame, or every order in it."""

    stopped_by = "The protocol's own checks."

    def meddle(self, receiver: str, frame: Frame) -> Frame:
        change = self.lie if self.random.random() < 0.6 else self.mutated
        changed: Frame = change(frame)
        return changed

    def lie(self, value: Any) -> Any:
        """Any bytes may be an order."""
        if isinstance(value, Struct):
            fields = value.__struct_fields__
            return replace(value, **{field: self.lie(getattr(value, field)) for field in fields})
        if isinstance(value, list | tuple):
            return type(value)(map(self.lie, value))
        return opposite(value) if isinstance(value, bytes) and len(value) > 0 else value

    def mutated(self, value: Any) -> Any:
        luck = self.random
        if isinstance(value, Struct) and value.__struct_fields__:
            field = luck.choice(value.__struct_fields__)
            return replace(value, **{field: self.mutated(getattr(value, field))})
        if isinstance(value, list | tuple) and value:
            at = luck.randrange(len(value))
            middle = luck.choice(([self.mutated(value[at])], [], [value[at]] * 2))
            return type(value)([*value[:at], *middle, *value[at + 1 :]])
        if isinstance(value, bytes):
            return luck.choice((opposite(value), flipped(value or b"\0"), value[:-1], value * 50))
        if isinstance(value, bool):
            return not value
        if isinstance(value, int):
            return value + luck.choice((-1, 1, 2))
        return luck.choice(player_names(self.plan.players)) if isinstance(value, str) else value


class Replay(_FrameByFrame):
    """Sends earlier frames again: to anyone, later in the round or in a later round."""

    stopped_by = "The protocol's own checks."

    def setup(self) -> None:
        super().setup()
        self.earlier: list[Frame] = []

    def meddle(self, receiver: str, frame: Frame) -> Frame:
        self.earlier = [*self.earlier[-15:], frame]
        peer, again = self.random.choice(self.peers()), self.random.choice(self.earlier)
        self.send_later(peer, again, round_of(frame), self.random.choice((0, 0.5, 1.5)))
        return frame


class Flood(_FrameByFrame):
    """Sends each frame hundreds of times, for this round and for later ones."""

    stopped_by = "A peer's frames are counted against the round's budget."

    messages: Annotated[int, Meta(ge=1, le=1_000_000)] = 200

    def meddle(self, receiver: str, frame: Frame) -> Frame:
        for count in range(self.messages):
            self.send(receiver, frame._moved_to(round_of(frame) + count % 2 * count), hooked=False)
        return frame


class Garbage(_FrameByFrame):
    """Sends random packets, authenticated random bytes, and frames with bits flipped."""

    stopped_by = "Channels check each tag, and the decoder checks each field."
    outcome = "Dropped and counted; agreed."
    sends_packets = True

    messages: Annotated[int, Meta(ge=1, le=100_000)] = 20

    def meddle(self, receiver: str, frame: Frame) -> Frame:
        send_garbage(self, receiver, frame, self.messages)
        return frame


def send_garbage(attack: Attack, receiver: str, frame: Frame, times: int) -> None:
    random = attack.random
    for _ in range(times):
        damaged = bytearray(encode([frame]))
        damaged[random.randrange(len(damaged))] = random.randrange(256)
        attack.send_bytes(receiver, bytes(damaged))
        attack.send_bytes(receiver, random.randbytes(random.randint(1, 200)))
        packet = b"\x01" + random.randbytes(random.randint(0, 200))
        attack.send_bytes(receiver, packet, authenticated=False)


class Twins(Attack):
    """Runs two honest copies under one name, each shown to a part of the network.

    The copy is shown to the `targets`, or else to a half drawn from `seed`. As general it gives
    `order`. After Bano and others, "Twins: BFT systems made robust" (2021).
    """

    stopped_by = "Whatever stops equivocation."
    outcome = "Agreed."

    order: str = "retreat"
    seed: int = 0

    def setup(self) -> None:
        honest = [name for name in self.victims() if name not in self.accomplices]
        split = Random(f"{self.plan.seed} {self.seed}")  # The same for every partner.
        self.shown = set(self.targets or split.sample(honest, (len(honest) + 1) // 2))
        self.copy = self.honest_twin(self.order.encode())

    def aims_at(self, names: tuple[str, ...]) -> bool:
        return True

    def is_copys(self, peer: str, frame: Frame) -> bool:
        return not self.shown.isdisjoint(self.concerned(peer, frame)[-2:])

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        copys = self.is_copys(sender, frame)
        if copys or not self.concerned(sender, frame):  # Both hear the clock.
            self.tell_copy(sender, frame)
        return None if copys else frame

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        return None if self.is_copys(receiver, frame) else frame

    def on_whisper(self, sender: str, note: Any) -> None:
        match note:
            case ["twin", bytes(data)]:
                for frame in self.copy.decode(data):
                    self.tell_copy(sender, frame)

    def tell_copy(self, sender: str, frame: Frame) -> None:
        for receiver, sent in self.copy.react(sender, frame):
            if receiver in self.partners():  # The copies talk among themselves too.
                self.whisper(receiver, ["twin", encode([sent])])
            elif self.is_copys(receiver, sent):
                self.send(receiver, sent, hooked=False)
