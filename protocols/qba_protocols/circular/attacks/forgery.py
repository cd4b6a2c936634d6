"""Attacks by a forwarder on the signature that it passes to the CA."""

from typing import Any

from msgspec import convert
from msgspec.structs import replace

from qba_core.wire.frames import Frame
from qba_nodes.attacks.base import flipped, opposite
from qba_protocols.circular.attacks.base import Attack, StepAttack, first_order
from qba_protocols.circular.frames import Objection, Signed, Verdict, Verify
from qba_protocols.circular.package import Package, Session, signed_parts
from qba_protocols.circular.plan import CA


class Forge(StepAttack):
    """Changes an order in the message that it forwards."""

    stopped_by = "The CA: the signature no longer matches."

    def on_forward(self, session: Session, package: Package) -> Package:
        if not self.cheats_in(session) or not package.orders:
            return package
        return replace(package, orders=(opposite(package.orders[0]), *package.orders[1:]))


class Extend(StepAttack):
    """Appends zero bytes to the message, which the paper's bare hash cannot see."""

    stopped_by = "The CA: the signed bytes give each length, and end in a marker."

    def on_forward(self, session: Session, package: Package) -> Package:
        if not self.cheats_in(session) or not package.orders:
            return package
        return replace(package, orders=(*package.orders[:-1], package.orders[-1] + bytes(4)))


class Replay(StepAttack):
    """Sends an earlier request again, and offers its package and signature for a new session."""

    stopped_by = "The CA: a session is judged once, and each has its own key and name."

    def setup(self) -> None:
        self.earlier: Verify | None = None

    def on_send(self, receiver: str, frame: Frame) -> Frame:
        if not isinstance(frame, Verify):
            return frame
        earlier, self.earlier = self.earlier, frame
        if earlier is None or not self.cheats_in(frame.session):
            return frame
        self.send(CA, earlier)
        return replace(frame, package=earlier.package, signature=earlier.signature)


class LieKeys(StepAttack):
    """Gives a false key share, names a spent pad, or names a session between two other players."""

    stopped_by = "The CA: it knows the true share, and only a signer can name its own pad."

    def setup(self) -> None:
        self.lies = 0

    def on_send(self, receiver: str, frame: Frame) -> Frame:
        if not isinstance(frame, Verify) or not self.cheats_in(frame.session) or not frame.share:
            return frame
        self.lies += 1
        if self.lies % 3 == 1:
            return replace(frame, share=flipped(frame.share))
        if self.lies % 3 == 2:
            return replace(frame, pad=frame.pad - 1)
        session = frame.session
        ring = self.lieutenants(session.round)
        signer = ring[ring.index(session.signer) - 1] if session.signer in ring else ring[0]
        others = Session(session.round, "gather", signer, 0, signer, session.signer, 1)
        self.send(CA, replace(frame, session=others))
        return frame  # Its pad is now spent, so this is refused too.


class FalseReject(Attack):
    """Claims that a valid package failed its own verification, and does not pass it on."""

    role = "lieutenant"
    stopped_by = "The CA's record stands, and recovery goes round the gap."
    outcome = "Agreed, after recovery."

    def on_receive(self, sender: str, frame: Frame) -> Frame:
        if isinstance(frame, Verdict) and frame.share and frame.session.phase == "gather":
            self.send(CA, Objection(frame.session))
            return Verdict(frame.session, valid=False)
        return frame


class UseLeak(StepAttack):
    """Signs another order in the general's name, with the keys that corrupt CAs have leaked."""

    stopped_by = "Several CAs: it can forge only the signatures of those that leak."
    outcome = "Refused; agreed. It needs a CA with `leak-share`."

    def setup(self) -> None:
        partners = self._traitor.accomplices
        self.leakers = {name for name in partners if "leak-share" in partners[name]}
        self.held: dict[Session, Signed] = {}
        self.keys: dict[Session, dict[str, bytes]] = {}

    def on_receive(self, sender: str, frame: Frame) -> Frame | None:
        if not isinstance(frame, Signed) or frame.session.phase != "order" or not self.leakers:
            return frame
        if not self.cheats_in(frame.session) or frame.session.signer != sender:
            return frame
        self.held[frame.session] = frame
        self.forge(frame.session)
        return None

    def on_whisper(self, sender: str, note: Any) -> None:
        match note:
            case ["key", [_, "order", *_] as fields, bytes(key)]:
                session = convert(fields, Session)
                self.keys.setdefault(session, {})[sender] = key
                self.forge(session)

    def forge(self, session: Session) -> None:
        if session in self.held and self.keys.get(session, {}).keys() >= self.leakers:
            keys, frame = self.keys.pop(session), self.held.pop(session)
            unknown = bytes(len(next(iter(keys.values()))))
            key = b"".join(keys.get(ca, unknown) for ca in self.plan.services)
            package = Package.of([opposite(first_order(frame.package))])
            parts = signed_parts(self.plan.run, session, package)
            signature = self._traitor.scheme.sign(key, parts, self.random.randbytes)
            self.deliver(session.signer, Signed(session, package, signature))
