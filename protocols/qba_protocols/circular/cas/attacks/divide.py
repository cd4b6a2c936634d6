"""An attack by a player that has several CAs to play off against each other."""

from functools import partial
from random import Random

from msgspec.structs import replace

from qba_core.wire.frames import Frame
from qba_nodes.attacks.base import opposite
from qba_nodes.attacks.generic import Chance
from qba_protocols.circular.attacks.base import Attack, first_order
from qba_protocols.circular.cas.attacks.collusion import Aimed, halves, last_step_s, moment_s
from qba_protocols.circular.frames import Claim, Signed, Verify
from qba_protocols.circular.package import Package, Session
from qba_protocols.circular.plan import CA

_SESSIONS = {"order": 1, "gather": 3, "relay": 2}  # Roughly, for each order.


class Divide(Aimed, Attack):
    """Asks only some of the CAs, or some of them late, and shows the rest a rival of the session.

    It also passes relays on a step early, and completes gatherings in the last step.
    """

    stopped_by = "Several CAs: one content for a name is certified, at every honest CA or at none."
    outcome = "Agreed, often after recovery."

    rate: Chance = 0.5
    forge: Chance = 0.0  # Of claiming another order as its own, under the general's signatures.

    def setup(self) -> None:
        super().setup()
        self.honest_cas = [ca for ca in self.plan.cas if ca not in self.accomplices]
        self.near_cas = halves(self)[0]
        self.asked: dict[Session, list[str]] = {}  # The honest CAs that hear of a session at once.

    def on_sign(self, session: Session, package: Package) -> Package | None:
        if (
            session.phase == "order"
            and session.attempt == 1
            and (luck := self.choice_in("order", self.rate / 2))
        ):
            rival = replace(session, attempt=2)
            self.asked[session] = shown = self.some_cas(luck)
            self.asked[rival] = [
                ca for ca in self.honest_cas if ca not in shown or luck.random() < 0.4
            ]
            other = Package.of([opposite(first_order(package))])
            self.later(session.round, 0, partial(self.sign, rival, other))
        elif session.initiator == session.forwarder and (
            luck := self.choice_in("gather", self.rate / 2)
        ):
            # The hop that completes a gathering, and perhaps the round.
            delay_s = last_step_s(self, session.round, luck)
            self.later(session.round, delay_s, partial(self.sign, session, package))
            return None
        return package

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        if not isinstance(frame, Signed) or frame.session.phase != "order":
            return frame
        if frame.session.attempt > 1 or not self.chooses(self.forge):
            return frame
        return replace(frame, package=Package.of([opposite(first_order(frame.package))]))

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        if receiver != CA or not isinstance(frame, Claim | Verify):
            return frame
        round, delay_s = frame.session.round, 0.0
        asked = self.asked.pop(frame.session, None)
        if asked is None:
            phase = frame.session.phase
            if not (luck := self.choice_in(phase, self.rate / _SESSIONS[phase])):
                return frame
            if luck.random() < 0.3:
                asked, delay_s = [], last_step_s(self, round, luck)
            else:
                asked, delay_s = self.some_cas(luck), moment_s(self, round, luck)
        for ca in self.plan.cas:
            if ca in asked or ca not in self.honest_cas:
                self.send(ca, frame, hooked=False)
            elif delay_s:
                self.later(round, delay_s, partial(self.send, ca, frame, hooked=False))
        return None

    def on_verified(self, session: Session, package: Package, signature: bytes, key: bytes) -> None:
        round, ring = session.round, self.lieutenants(session.round)
        if (
            session.phase == "gather"
            or self.player not in ring
            or not (luck := self.choice_in("relay", self.rate / (1 if session.step else 6)))
        ):
            return
        if session.phase == "order":
            own = first_order(package)
            package = self.with_orders(
                package, [own if name == self.player else None for name in ring]
            )
        peers = [name for name in ring if name != self.player]
        partners = [name for name in peers if name in self.accomplices and name != session.signer]
        relay = Session.relay(round, session.step + 1, self.player, luck.choice(partners or peers))
        self.sign(relay, package)

    def some_cas(self, luck: Random) -> list[str]:
        """Most often just so many that a certificate hangs on the corrupt CAs' votes."""
        if luck.random() < 0.5:
            return self.near_cas
        most, needed = len(self.honest_cas), len(self.near_cas)
        count = luck.choice((needed, needed - 1, luck.randint(0, most)))
        return luck.sample(self.honest_cas, min(max(count, 0), most))
