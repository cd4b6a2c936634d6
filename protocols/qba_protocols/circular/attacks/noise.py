"""Attacks on the channels and on a node's resources."""

from typing import Annotated

from msgspec import Meta

from qba_nodes.attacks.generic import send_garbage
from qba_protocols.circular import frames
from qba_protocols.circular.attacks.base import Attack
from qba_protocols.circular.package import Package, Session
from qba_protocols.circular.plan import CA


class Impersonate(Attack):
    """Signs an order in the general's name, and speaks as the CA and as other players."""

    stopped_by = "Channels: it lacks their keys. Players: a session must name its true sender."
    outcome = "Dropped and counted; agreed."
    sends_packets = True

    def on_open(self, round: int) -> None:
        ring = self.lieutenants(round)
        general = self.general_of(round)
        for victim in (name for name in ring if name in self.victims()):
            posed = general if general != self.player else ring[ring.index(victim) - 1]
            session = Session(round, "order", "", 0, posed, victim, 1)
            order = Package.of([b"surrender"])
            self.sign(session, order)
            signature = self.random_signature()
            self.send_as(posed, victim, frames.Signed(session, order, signature))
            self.send_as(CA, victim, frames.Close(round))
            self.send(victim, frames.Close(round))
            self.send_as(victim, CA, frames.Claim(session, 2**20))


class Garbage(Attack):
    """Sends random packets, authenticated random bytes, and frames with bits flipped."""

    stopped_by = "Channels check each tag, and the decoder checks each field."
    outcome = "Dropped and counted; agreed."
    sends_packets = True

    messages: Annotated[int, Meta(ge=1, le=100_000)] = 20

    def on_open(self, round: int) -> None:
        random = self.random
        for victim in (CA, *self.victims()):
            session = Session(round, "relay", "", 1, self.player, victim, 1)
            frame = frames.Signed(session, Package.of([b"junk"]), random.randbytes(16))
            send_garbage(self, victim, frame, self.messages)


class Flood(Attack):
    """Sends thousands of well-formed frames, for now and for later, to drain key and memory."""

    stopped_by = "A round has few sessions and each is served once; waiting frames are capped."
    outcome = "Dropped and counted; agreed, perhaps after recovery."

    messages: Annotated[int, Meta(ge=1, le=1_000_000)] = 2000

    def on_open(self, round: int) -> None:
        plan, random, ring = self.plan, self.random, self.lieutenants(round)
        signature = self.random_signature()
        package = Package.of([random.randbytes(min(plan.max_order_bytes, 1024))])
        for victim in self.victims():
            for _ in range(self.messages):
                number = round + random.choice((0, random.randint(1, 10**6)))
                attempt = random.randint(1, plan.attempts + 1)
                if random.random() < 0.5:
                    initiator = random.choice(ring)
                    session = Session(number, "gather", initiator, 0, self.player, victim, attempt)
                else:
                    step = random.randint(1, plan.players)
                    session = Session(number, "relay", "", step, self.player, victim, attempt)
                self.send(victim, frames.Signed(session, package, signature))
                self.send(CA, frames.Claim(session, -1))
