"""Random sessions, packages and frames: mostly such as the protocol has, and a little wrong."""

from random import Random
from typing import Any, get_args

from msgspec import inspect
from msgspec.structs import replace

from qba_nodes.attacks.base import flipped, opposite
from qba_protocols.circular import frames
from qba_protocols.circular.attacks.base import Attack
from qba_protocols.circular.package import Package, Session

# Refusing to distil key does stop a network that waits for it, as the threat model says.
_STRAYS: list[Any] = [
    inspect.type_info(kind)
    for kind in get_args(frames.AnyFrame)
    if kind not in (frames.KeyRefusal, frames.Whisper)
]
_ABOUT_SESSIONS = [kind for kind in _STRAYS if "session" in kind.cls.__struct_fields__]


class Inventor:
    """Makes things up for one round, from what a traitor knows of it."""

    def __init__(self, attack: Attack, round: int, known: dict[str, bytes], luck: Random) -> None:
        self.attack, self.plan = attack, attack.plan
        self.round, self.step = round, attack.open_rounds().get(round, 0)
        self.ring, self.general = attack.lieutenants(round), attack.general_of(round)
        self.known, self.luck = known, luck

    def sessions(self, signer: str, forwarder: str, steps: range) -> list[Session]:
        """All that the rules permit from one player to another, at the first attempt."""
        ring, round = self.ring, self.round
        if forwarder not in ring or signer == forwarder:
            return []
        if signer == self.general:
            return [Session.order(round, signer, forwarder)]
        found = [Session.relay(round, step, signer, forwarder) for step in steps]
        if ring[ring.index(forwarder) - 1] == signer:
            found += [Session.hop(round, initiator, signer, forwarder) for initiator in ring]
        return found

    def session(self) -> Session:
        """This player is often one of its ends, but it may be in any two players' names."""
        luck, me, players = self.luck, self.attack.player, [self.general, *self.ring]
        step = max(1, self.step + luck.choice((-1, 0, 0, 0, 1)))
        found: list[Session] = []
        while not found:
            signer, forwarder = luck.sample(players, 2)
            signer, forwarder = luck.choice(
                ((me, forwarder), (me, forwarder), (signer, me), (signer, forwarder))
            )
            found = self.sessions(signer, forwarder, range(step, step + 1))
        session = replace(luck.choice(found), attempt=luck.randint(1, self.plan.attempts))
        return self.misnamed(session) if luck.random() < 0.3 else session

    def sibling(self, session: Session) -> Session:
        """A session that the rules permit between the same two players."""
        steps = range(max(self.step, 1), self.step + 2)
        found = self.sessions(session.signer, session.forwarder, steps)
        return self.luck.choice(found or [session])

    def misnamed(self, session: Session) -> Session:
        luck, player = self.luck, self.luck.choice([self.general, *self.ring])
        field, value = luck.choice(
            (
                ("signer", self.attack.player),
                ("signer", player),
                ("forwarder", player),
                ("initiator", luck.choice((player, ""))),
                ("phase", luck.choice(("order", "gather", "relay"))),
                ("step", luck.randint(-1, self.plan.recovery_steps + 1)),
                ("attempt", luck.choice((0, self.plan.attempts + 1))),
            )
        )
        return replace(session, **{field: value})

    def package(self, session: Session) -> Package:
        luck, ring = self.luck, self.ring
        if session.phase == "order":
            return Package.of([self.order()])
        entries = [self.known.get(name) if luck.random() < 0.6 else None for name in ring]
        if session.phase == "gather":
            entries = [self.known.get(name) or self.order() for name in ring]
            entries = entries[: luck.randint(1, len(ring))]
        return self.attack.with_orders(Package((), b""), entries)

    def order(self) -> bytes:
        return self.luck.choice((b"attack", b"retreat", *self.known.values()))

    def spoiled(self, package: Package) -> Package:
        """The package with one thing wrong."""
        luck, entries = self.luck, package.entries() or [None]
        at = luck.randrange(len(entries))
        match luck.randrange(10):
            case 0 | 1 | 2:
                entries[at] = opposite(entries[at] or b"")
            case 3:
                entries[at : at + 1] = luck.choice(([None], [], [entries[at]] * 2))
            case 4:
                entries[at] = (entries[at] or b"").ljust(self.plan.max_order_bytes + 1)
            case 5:
                orders = luck.choice(((*package.orders, self.order()), package.orders[:-1]))
                return replace(package, orders=orders)
            case 6:
                return replace(package, order_signatures=flipped(package.order_signatures or b"."))
            case 7:
                return replace(package, hop_signatures=flipped(package.hop_signatures or b"."))
            case 8:
                return replace(package, slots=flipped(package.slots or b"\0"))
            case _:
                return self.oversized()
        return self.attack.with_orders(package, entries)

    def longest(self) -> Package:
        return Package((bytes(self.plan.max_order_bytes),) * len(self.ring), b"")

    def oversized(self) -> Package:
        """Too long when signed; or only on the wire, where an empty order takes more room."""
        most = self.plan.max_signed_bytes
        if self.luck.random() < 0.5:
            return Package((bytes(2 * most + 4096),), b"\x01")
        return Package((b"",) * min(most - 80, 20_000), b"")

    def signature(self) -> bytes:
        signature = self.attack.random_signature()
        too_long = signature + bytes(self.plan.max_signed_bytes + 4096)
        return too_long if self.luck.random() < 0.1 else signature

    def frame(self, session: Session, *, about_it: bool = False) -> frames.Frame:
        """A frame of any type, which mostly only some other node may send."""
        kinds = _ABOUT_SESSIONS if about_it else _STRAYS
        frame: frames.Frame = self._value(self.luck.choice(kinds), "", session)
        return frame

    def _value(self, kind: inspect.Type, name: str, session: Session) -> Any:
        luck = self.luck
        match kind:
            case inspect.Metadata():
                return self._value(kind.type, name, session)
            case inspect.StructType() if kind.cls is Session:
                return session
            case inspect.StructType() if kind.cls is Package:
                return self.package(session)
            case inspect.StructType():
                return kind.cls(
                    *(self._value(field.type, field.name, session) for field in kind.fields)
                )
            case inspect.IntType() if name == "round":
                return self.round + luck.choice((0, 0, 0, 1))
            case inspect.IntType():
                return luck.choice((0, 1, self.step, self.step + 1, 2**40))
            case inspect.StrType():
                return luck.choice([self.general, *self.ring])
            case inspect.BytesType():
                longest = kind.max_length or self.plan.max_frame_bytes + 1
                return bytes(kind.min_length or luck.choice((0, 8, 8, longest)))
            case inspect.BoolType():
                return luck.random() < 0.5
        return () if isinstance(kind, inspect.VarTupleType) else []
