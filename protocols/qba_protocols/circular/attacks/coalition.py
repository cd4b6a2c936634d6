"""Traitors that act as one. `qbanet search` explores with this."""

from functools import partial
from random import Random
from typing import Annotated, Any

from msgspec import Meta, to_builtins
from msgspec.structs import replace

from qba_core.plan import LINK
from qba_core.wire.frames import Frame
from qba_nodes.attacks.base import opposite
from qba_protocols.circular import frames
from qba_protocols.circular.attacks.base import first_order
from qba_protocols.circular.attacks.chaos import Chaos
from qba_protocols.circular.attacks.invention import Inventor
from qba_protocols.circular.package import EMPTY, Package, Session
from qba_protocols.circular.plan import CA

Chance = Annotated[float, Meta(ge=0, le=1)]


_MOVES = (8, 1, 2, 2, 1, 2, 1, 0.15)  # The weight of each case in `invent`.


class Coalition(Chaos):
    """As `chaos`, and accomplices pool what they know, pass hidden orders along, and start,
    forward, withhold or forge any session in anyone's name, at any step or a deadline's edge."""

    rate: Chance = 0.05
    withhold: Chance = 0.5  # Of the sessions that an honest player would sign.
    reveal_step: Annotated[int, Meta(ge=1)] = 1  # Until then, only accomplices get relays.
    inventions: Annotated[int, Meta(ge=0, le=1000)] = 2  # Partners share those of each step.
    flood: bool = False  # Whether it opens every session that its victims must serve.
    waste: Chance = 0.0  # Of throwing its own key away, in every two steps.

    def setup(self) -> None:
        super().setup()
        self.fresh: dict[tuple[int, int], dict[str, bytes]] = {}  # By round and step of arrival.
        self.signed: dict[int, list[tuple[Session, Package]]] = {}
        self.promised: list[Any] = []  # Sessions that an accomplice wants forwarded, unchecked.
        self.last_sent: tuple[str, Frame] | None = None
        if self.from_round == 1 and (luck := self.choice(self.inventions / 20)):
            self.later(0, 0, partial(self.invent, 1, luck, early=True))  # Nobody has key yet.

    def edge_s(self, round: int, luck: Random) -> float:
        """Latency is not known, so try the deadline's edge at every scale."""
        left_s = self.deadline_s(round) - self.now_s()
        return luck.choice((super().edge_s(round, luck), left_s * (1 - 10 ** -luck.uniform(0, 4))))

    def inventor(self, round: int, luck: Random) -> Inventor:
        return Inventor(self, round, self.known.get(round, {}), luck)

    # The sessions of an honest player

    def on_sign(self, session: Session, package: Package) -> Package | None:
        self.signed.setdefault(session.round, []).append((session, package))
        if self.chooses(self.withhold * (0.1 if session.phase == "order" else 1)):
            return None
        if luck := self.choice():
            inventor = self.inventor(session.round, luck)
            if luck.random() < 0.75:
                return inventor.spoiled(package)
            self.sign(inventor.sibling(session), package)
        return super().on_sign(session, package)

    def on_forward(self, session: Session, package: Package) -> Package:
        luck = self.choice()
        return self.inventor(session.round, luck).spoiled(package) if luck else package

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        self.last_sent = receiver, frame
        if isinstance(frame, frames.Signed) and (luck := self.choice(self.rate / 2)):
            # Something else about the same session, just behind it.
            round = max(self.open_rounds(), default=1)
            stray = self.inventor(round, luck).frame(frame.session, about_it=True)
            self.later(round, 0, partial(self.send, receiver, stray, hooked=False))
        return frame if self.flood else super().on_send(receiver, frame)

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        if isinstance(frame, frames.Signed) and sender in self.accomplices:
            if list(to_builtins(frame.session)) in self.promised:
                self.forward(frame.session, frame.package, frame.signature)
                return None
            return frame
        return super().on_receive(sender, frame)

    # What they know

    def on_verified(self, session: Session, package: Package, signature: bytes, key: bytes) -> None:
        round = session.round
        super().on_verified(session, package, signature, key)
        if session.phase == "relay":
            pairs = zip(self.lieutenants(round), package.entries(), strict=False)
            fresh = self.fresh.setdefault((round, session.step), {})
            fresh |= {name: order for name, order in pairs if order is not None}
        elif session.phase == "order":
            self.fresh[round, 0] = {self.player: first_order(package)}
            for partner in self.partners()[1:]:
                self.whisper(partner, ["order", round, first_order(package)])
        if luck := self.choice(self.inventions / 15):
            self.invent(round, luck)

    def on_whisper(self, sender: str, note: Any) -> None:
        match note:
            case ["order", int(round), bytes(order)] if round in self.open_rounds():
                self.known.setdefault(round, {})[sender] = order
            case ["forward", session]:
                self.promised = [session, *self.promised[:15]]

    def on_close(self, round: int) -> None:
        super().on_close(round)
        self.signed.pop(round, None)
        self.fresh = {when: fresh for when, fresh in self.fresh.items() if when[0] != round}

    # Sessions of their own

    def on_open(self, round: int) -> None:
        self.begin_phase(round)

    def on_tick(self, round: int, step: int) -> None:
        self.begin_phase(round)
        if step and self.player in self.lieutenants(round):
            self.relay(round, step)

    def begin_phase(self, round: int) -> None:
        for _ in range(self.inventions):
            if luck := self.choice(1.5 / len(self.partners())):
                self.later(round, self.moment_s(round, luck), partial(self.invent, round, luck))
        if luck := self.choice(self.waste / 2):
            self.later(round, self.moment_s(round, luck), partial(self.throw_key_away, round, luck))
        if self.flood and (luck := self.choice(1)):
            self.pour(round, luck)

    def moment_s(self, round: int, luck: Random) -> float:
        left_s = self.deadline_s(round) - self.now_s()
        return luck.choice((0, 0, left_s * 10 ** -luck.uniform(0, 5), self.edge_s(round, luck)))

    def relay(self, round: int, step: int) -> None:
        """Pass what has just come to the next accomplice, and in time show it to some others."""
        ring, partners = self.lieutenants(round), self.partners()
        at = ring.index(self.player)
        others = ring[at + 1 :] + ring[:at]
        chain = [peer for peer in others if peer in partners][:1]
        victims = [peer for peer in others if peer not in partners and step >= self.reveal_step]
        for peer in chain + victims:
            if luck := self.choice(0.9 if peer in chain else 0.5):
                known = self.known.get(round, {})
                orders = luck.choice([self.fresh.get((round, step - 1), {})] * 3 + [known])
                entries = [orders.get(name) for name in ring]
                if luck.random() < 0.15:
                    slot = luck.randrange(len(ring))
                    entries[slot] = opposite(known.get(ring[slot], b""))
                if any(entries):
                    session = Session.relay(round, step, self.player, peer, self.plan.attempts)
                    delay_s = self.edge_s(round, luck) if luck.random() < 0.15 else 0
                    package = self.with_orders(EMPTY, entries)
                    self.later(round, delay_s, partial(self.sign, session, package))

    def invent(self, round: int, luck: Random, *, early: bool = False) -> None:
        inventor, signed = self.inventor(round, luck), self.signed.get(round)
        if signed and luck.random() < 0.4:  # Again, or at last, what an honest player would sign.
            session, package = luck.choice(signed)
            session = replace(session, attempt=luck.randint(1, self.plan.attempts))
            session = inventor.misnamed(session) if luck.random() < 0.25 else session
        else:
            session = inventor.session()
            package = inventor.package(session)
        if luck.random() < 0.3:
            package = inventor.spoiled(package)
        peers = [name for name in (inventor.general, *inventor.ring) if name != self.player]
        peer = session.forwarder if session.forwarder in peers else luck.choice(peers)
        match luck.choice((2, 2, 5, 5, 7)) if early else luck.choices(range(8), _MOVES)[0]:
            case 0:
                if session.forwarder in self.partners()[1:] and luck.random() < 0.7:
                    self.whisper(session.forwarder, ["forward", session])
                self.sign(session, package)
            case 1:
                self.send(CA, frames.Claim(session, self.take_pad()[0] - luck.randint(0, 2)))
            case 2:
                receiver = luck.choice((peer, peer, luck.choice(peers)))
                self.send(receiver, frames.Signed(session, package, inventor.signature()))
            case 3:
                self.forward(session, package, inventor.signature())
            case 4:
                self.send(CA, frames.Objection(session))
            case 5:
                for _ in range(3):
                    self.send(luck.choice((CA, LINK, *peers)), inventor.frame(inventor.session()))
            case 6 if self.last_sent:
                self.send(*self.last_sent)
            case 7:
                self.swamp(inventor, session, peer)

    def swamp(self, inventor: Inventor, session: Session, peer: str) -> None:
        """More frames than a round can have: the same, or each under a new name, or for later."""
        luck, signature = inventor.luck, inventor.signature()
        session = replace(session, signer=self.player, forwarder=peer)
        field = luck.choice((None, "round", "round", "attempt", "step", "initiator"))
        package = inventor.oversized() if luck.random() < 0.2 else EMPTY
        for count in range(1, 3 if package.orders else self.plan.allowance_pads + 2):
            if field:
                value = str(count) if field == "initiator" else session.round + count
                session = replace(session, **{field: value})
            self.send(peer, frames.Signed(session, package, signature), hooked=False)

    def pour(self, round: int, luck: Random) -> None:
        inventor, signature = self.inventor(round, luck), self.random_signature()
        step, package, victims = inventor.step, inventor.longest(), self.victims()
        # Each victim gets its own sessions; or one gets everybody's, which it should refuse.
        misdirected = Random(f"{self.plan.seed} {self.seed}").random() < 0.2 and victims
        for victim in inventor.ring if misdirected else victims:
            # Hops may wait until they do most harm. Relays are served one step ahead.
            for session in inventor.sessions(self.player, victim, range(max(step, 1), step + 2)):
                if session.phase == "order" or (step >= 1 and (step == 1 or session.step > step)):
                    for attempt in range(1, self.plan.attempts + 1):
                        junk = frames.Signed(replace(session, attempt=attempt), package, signature)
                        self.send(victims[-1] if misdirected else victim, junk, hooked=False)

    def throw_key_away(self, round: int, luck: Random) -> None:
        session = Session.order(round, self.player, self.player)
        match luck.randrange(4):
            case 0 | 1:
                for _ in range(luck.choice((1, 1, 8))):
                    self.send(LINK, frames.Join(luck.randbytes(8)))
            case 2:
                self.send(CA, frames.Claim(session, self.take_pad(self.plan.pool_pads)[0]))
            case _:
                for victim in self.victims():
                    self.send(LINK, frames.TagsUsed(victim, 2**40))
