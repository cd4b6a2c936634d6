"""A Byzantine player whose sessions, as well as its frames, pass through its attacks' hooks."""

from typing import Any

from msgspec.structs import replace

from qba_core.signing import xor
from qba_nodes.attacks.traitor import Traitor
from qba_protocols.circular import frames
from qba_protocols.circular.attacks.base import Attack
from qba_protocols.circular.frames import Frame
from qba_protocols.circular.package import Package, Session
from qba_protocols.circular.plan import CA
from qba_protocols.circular.player import Player


class SessionTraitor(Traitor, Player):
    plain_attack = Attack
    sending_hooks = ("on_send", "on_forward")

    def handle(self, sender: str, frame: Frame) -> None:
        if type(frame) is frames.Verdict and frame.share and "on_verified" in self.used_hooks:
            self._tell_verified(frame)
        super().handle(sender, frame)

    def honest_copy(self, order: bytes) -> Player:
        copy = super().honest_copy(order)
        assert isinstance(copy, Player)
        copy.pool = self.pool
        return copy

    def sign_once(self, session: Session, package: Package) -> None:
        if chosen := self._filter("on_sign", session.round, session, package):
            self.sign_unhooked(session, chosen)

    def sign_unhooked(self, session: Session, package: Package) -> None:
        if session.forwarder != self.name:
            self.check_peer(session.forwarder)
        super().sign_once(session, package)
        if self.outbox and self.outbox[-1][0] == self.name:  # It is its own forwarder.
            signed, pad = self.outbox.pop()[1], self.pool.cursor
            assert isinstance(signed, frames.Signed)
            share = self.pool.take(pad) or b""
            self.outbox.append((CA, frames.Verify(session, package, signed.signature, pad, share)))

    def _tell_verified(self, verdict: frames.Verdict) -> None:
        session = verdict.session
        role = self.roles.get(session.round)
        if role and (forwarded := role.forwarding.get(session)):
            signed, _, share = forwarded
            key = xor(share, verdict.share) if len(share) == len(verdict.share) else b""
            self._tell("on_verified", session.round, session, signed.package, signed.signature, key)

    def _hook_sent(self, receiver: str, frame: Frame) -> Frame | None:
        if type(frame) is frames.Verify and "on_forward" in self.used_hooks:
            package = self._filter("on_forward", frame.session.round, frame.session, frame.package)
            if package is None:
                return None
            if package is not frame.package:
                frame = replace(frame, package=package)
        return super()._hook_sent(receiver, frame)

    def concerned(self, about: Any, value: object) -> tuple[str, ...]:
        if isinstance(session := getattr(value, "session", about), Session):
            return session.initiator, session.signer, session.forwarder
        return super().concerned(about, value)

    def _described(self, hook: str, about: Any, value: object) -> str:
        if not isinstance(about, Session):
            return super()._described(hook, about, value)
        peer = f"for {about.forwarder}" if hook == "on_sign" else f"from {about.signer}"
        return f"the {about.phase} package {peer}"
