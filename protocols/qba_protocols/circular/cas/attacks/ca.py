"""What a corrupt CA can try. The paper's protocol, in which it is alone, has no defence."""

from functools import partial

from qba_core.plan import LINK, player_names
from qba_core.wire.frames import Close, FalseRelay, Frame, Open, Tick, round_of
from qba_protocols.circular.cas.attacks.base import CaAttack, is_vote
from qba_protocols.circular.frames import Echo, Verdict, Verify
from qba_protocols.circular.package import Session
from qba_protocols.circular.plan import GATHERING


class AcceptForgery(CaAttack):
    """Calls valid each session that fails its checks. Give a lieutenant `substitute`."""

    stopped_by = "Several CAs: a certificate needs t + 1 honest ones to have verified."
    outcome = "Agreed. With one CA and a forger, violated."

    def setup(self) -> None:
        self.asked: dict[Session, tuple[Verify, bytes]] = {}

    def on_session(self, request: Verify, share: bytes) -> None:
        self.asked[request.session] = request, share

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        if not isinstance(frame, Verdict) or frame.valid:
            return frame
        if asked := self.asked.pop(frame.session, None):
            for peer, vote in self.approval(*asked):
                self.send(peer, vote, hooked=False)
        return None

    def on_close(self, round: int) -> None:
        self.asked = {each: asked for each, asked in self.asked.items() if each.round != round}


class RefuseAll(CaAttack):
    """Calls every session invalid."""

    stopped_by = "Several CAs: the others certify without it, and a retry needs t + 1 refusals."
    outcome = "Agreed. With one CA, violated: no order arrives."

    def on_session(self, request: Verify, share: bytes) -> None:
        for receiver, frame in self.verdicts(request.session, b"", valid=False):
            self.send(receiver, frame, hooked=False)

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        return None if is_vote(frame) else frame


class _TwoFaced(CaAttack):
    """Treats the `targets`, or else every second player, and every second CA, unlike the rest."""

    def setup(self) -> None:
        players = self.targets or player_names(self.plan.players)[1::2]
        self.deceived = [*players, *self.other_cas()[::2]]

    def aims_at(self, names: tuple[str, ...]) -> bool:
        return True


class SplitVerdicts(_TwoFaced):
    """Tells the `targets`, or else every second player, the opposite of each verdict."""

    stopped_by = "Several CAs: a player acts on t + 1 verdicts."
    outcome = "Agreed. With one CA, violated."

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        if receiver not in self.deceived:
            return frame
        if isinstance(frame, Verdict):
            return Verdict(frame.session, not frame.valid)
        return None if isinstance(frame, Echo) else frame


class SkewClock(_TwoFaced):
    """Rushes the `targets`, or else every second player, through a round, and stalls the rest."""

    stopped_by = "Several CAs: one passes a tick on after t + 1, and everybody acts on 2t + 1."
    outcome = "Agreed. With one CA, violated."

    def on_open(self, round: int) -> None:
        ticks = [Tick(round, step) for step in range(GATHERING, self.plan.recovery_steps + 1)]
        for receiver in self.deceived:
            for frame in (*ticks, Close(round)):
                self.send(receiver, frame, hooked=False)
            if self.other_cas():
                self.send(receiver, Open(round + 1, self.plan.general_of(round + 1)), hooked=False)

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        return None if isinstance(frame, Tick) else frame


class LeakShare(CaAttack):
    """Gives a Byzantine forwarder the signer's key before it has asked. Give it `use-leak`."""

    stopped_by = "Several CAs: each has a signature of its own, under a key that no other knows."
    outcome = "Refused; agreed. With one CA and half the slots forged, violated."

    def on_claim(self, session: Session, key: bytes) -> None:
        if session.forwarder in self.accomplices:
            self.whisper(session.forwarder, ["key", session, key])
            self._traitor.act(f"leaked the key of {session.signer}'s signature")


class SpoilTags(CaAttack):
    """Garbles or withholds the keys that it relays for one-time tags between players.

    It needs several CAs and `auth = "one-time"`. It spoils the keys that are yet to be relayed.
    """

    stopped_by = "Several CAs: a frame has a tag by way of each, and needs t + 1 right ones."
    outcome = "Agreed."

    withhold: bool = False

    def setup(self) -> None:
        self.is_due = bool(self.other_cas()) and self.plan.auth == "one-time"
        if self.from_round == 1 and self.probability == 1:  # Before it has relayed any.
            self.later(0, 0, self.spoil)

    def on_open(self, round: int) -> None:
        self.spoil()

    def spoil(self) -> None:
        if self.is_due:
            self.is_due = False
            self.send(LINK, FalseRelay(self.withhold))


class LateCertificate(CaAttack):
    """Holds its votes back until just before or just after a deadline.

    Give a player `divide`, so that the certificate needs them.
    """

    stopped_by = "Several CAs: each lieutenant keeps the deadlines itself, and relays a step later."
    outcome = "Agreed. With one CA, timing is broken."

    def on_send(self, receiver: str, frame: Frame) -> Frame | None:
        if not is_vote(frame):
            return frame
        round, luck = round_of(frame), self.random
        share = 1 + luck.choice((-1, 1)) * 10 ** -luck.uniform(2, 6)
        delay_s = share * (self.deadline_s(round) - self.now_s())
        self.later(round, delay_s, partial(self.send, receiver, frame, hooked=False))
        return None
