"""Seeded choices, frame by frame."""

from functools import partial
from random import Random
from typing import Annotated, Any

from msgspec import Meta, Struct
from msgspec.structs import replace

from qba_core.plan import player_names
from qba_core.wire.frames import Frame
from qba_nodes.attacks import base
from qba_nodes.attacks.base import flipped, opposite
from qba_protocols.circular.attacks.base import Attack
from qba_protocols.circular.frames import Signed
from qba_protocols.circular.package import Package, Session

# How far from a deadline a delayed frame is released; a session takes two hops from there.
_EDGES_S = (-1.0, -0.01, -1e-3, -1e-4, -4e-5, -3e-5, -2e-5, 0.0)


class Seeded(base.Attack):
    """Numbers its choices, so that the search can take them away one by one."""

    rate: Annotated[float, Meta(ge=0, le=1)] = 0.2
    seed: int = 0
    only: tuple[int, ...] | None = None  # Make just these of the choices, by their numbers.

    def setup(self) -> None:
        self.random = Random(f"{self.plan.seed} {self.player} {self.seed}")
        self.chances = 0
        self.made: list[int] = []

    def choice(self, chance: float | None = None) -> Random | None:
        """The luck for the next choice, or None to behave."""
        self.chances += 1
        draw = self.random.random()
        if draw >= (self.rate if chance is None else chance) or not self._makes_it():
            return None
        return Random(draw)

    def chooses(self, chance: float) -> bool:
        """The same for a choice that needs no luck of its own, which is slow to seed."""
        self.chances += 1
        return self.random.random() < chance and self._makes_it()

    def _makes_it(self) -> bool:
        if is_made := self.only is None or self.chances in self.only:
            self.made.append(self.chances)
        return is_made

    def mutate(self, value: Any, luck: Random) -> Any:
        """The same type of value, with one field changed."""
        if isinstance(value, Struct) and value.__struct_fields__:
            field = luck.choice(value.__struct_fields__)
            return replace(value, **{field: self.mutate(getattr(value, field), luck)})
        if isinstance(value, bytes):
            return luck.choice((flipped(value or b"\0"), value[:-1], value + b"\0"))
        if isinstance(value, int):
            return value + luck.choice((-1, 1, 2))
        if value in ("order", "gather", "relay"):
            return luck.choice(("order", "gather", "relay"))
        if isinstance(value, str):
            return luck.choice(["", *player_names(self.plan.players)])
        return (*value[1:], b"retreat") if isinstance(value, tuple) else value


class Chaos(Seeded, Attack):
    """Drops, mutates and replays frames, delays them to a deadline's edge, and relays at will."""

    stopped_by = "Every check in turn."
    outcome = "Agreed, often after recovery."

    def setup(self) -> None:
        super().setup()
        self.known: dict[int, dict[str, bytes]] = {}

    def edge_s(self, round: int, luck: Random) -> float:
        return self.deadline_s(round) - self.now_s() + luck.choice(_EDGES_S)

    def on_sign(self, session: Session, package: Package) -> Package | None:
        if (luck := self.choice()) is None:
            return package
        if luck.random() < 0.5:
            entries = package.entries()
            position = luck.randrange(len(entries) or 1)
            order = opposite(entries[position] or b"") if entries else b""
            entries[position : position + 1] = luck.choice(([order], [order], [None], []))
            return self.with_orders(package, entries)
        self.later(
            session.round, self.edge_s(session.round, luck), lambda: self.sign(session, package)
        )
        return None

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        if not isinstance(frame, Signed) or (luck := self.choice()) is None:
            return frame
        round = frame.session.round
        self.later(round, self.edge_s(round, luck), lambda: self.deliver(sender, frame))
        return None

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        if (luck := self.choice()) is None:
            return frame
        action = luck.choice(("drop", "mutate", "replay"))
        if action == "replay":
            round = max(self.open_rounds(), default=0)
            delay_s = luck.random() * self.edge_s(round, luck)
            self.later(round, delay_s, lambda: self.send(receiver, frame))
            return frame
        mutated: Frame = self.mutate(frame, luck)
        return None if action == "drop" else mutated

    def on_verified(self, session: Session, package: Package, signature: bytes, key: bytes) -> None:
        ring = self.lieutenants(session.round)
        first = {"order": self.player, "gather": session.initiator, "relay": ring[0]}[session.phase]
        known = self.known.setdefault(session.round, {})
        for position, order in enumerate(package.entries()):
            if order is not None:
                known[ring[(ring.index(first) + position) % len(ring)]] = order

    def on_tick(self, round: int, step: int) -> None:
        ring, known = self.lieutenants(round), self.known.get(round, {})
        for peer in ring:
            if step and known and peer != self.player and (luck := self.choice()):
                entries = [known.get(name) if luck.random() < 0.5 else None for name in ring]
                package = Package.of(entries, compact=self.plan.packages == "compact")
                session = Session(round, "relay", "", step, self.player, peer, self.plan.attempts)
                delay_s = luck.choice((0, self.edge_s(round, luck)))
                self.later(round, delay_s, partial(self.sign, session, package))

    def on_close(self, round: int) -> None:
        self.known.pop(round, None)
