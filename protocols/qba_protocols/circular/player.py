"""A player: it signs and forwards, and plays general or lieutenant in each open round.

As signer it tells the CA which pad it used, sends the package to the forwarder, and tries again
with a fresh pad if the CA refuses. As forwarder it passes the package and its own pad to the CA,
and believes the package only once the CA and its own verification have both said valid.
"""

from msgspec.structs import replace

from qba_core import player as harness
from qba_core.backlog import Held
from qba_core.keys.pool import Pool
from qba_core.machine import Handlers, Message
from qba_core.plan import LINK
from qba_core.signing import Scheme, xor
from qba_core.wire.frames import ForgetTraitor, SetNetwork
from qba_protocols.circular import frames
from qba_protocols.circular.package import Package, Session, signed_parts
from qba_protocols.circular.plan import CA, GATHERING, CircularPlan
from qba_protocols.circular.role import Role

_NEED_NO_KEY = (
    frames.KeyBlock,
    frames.Ping,
    frames.Stop,
    frames.Whisper,
    SetNetwork,
    ForgetTraitor,
)


class Player(harness.Player):
    plan: CircularPlan
    roles: dict[int, Role]

    def __init__(self, name: str, plan: CircularPlan, environment: harness.Environment) -> None:
        super().__init__(name, plan, environment)
        self.scheme = Scheme(plan.signature_bits)
        self.pool = Pool(self.scheme)
        self._random_bytes = environment.random_bytes
        self._least_pads = plan.budget.pads_per_frame
        self._routes[LINK][frames.KeyBlock] = self._on_key
        self._routes[CA][frames.Verdict] = self._on_verdict

    def peer_handlers(self) -> Handlers:
        return {frames.Signed: self._on_signed, frames.Help: self._on_help}

    def role_for(self, frame: frames.Open) -> Role:
        protocol = self.environment.protocol
        kind = protocol.General if frame.general == self.name else protocol.Lieutenant
        role: Role = kind(self, frame.round, frame.general, frame.without)
        return role

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        self.now_s, pool = now_s, self.pool
        try:
            handler = self._routes[sender][type(message)]
        except KeyError:
            self.note_dropped("unexpected frame", sender)
            return
        if pool.end - pool.cursor >= self._least_pads or isinstance(message, _NEED_NO_KEY):
            handler(sender, message)
        elif not isinstance(message, frames.Signed) or self._signed_parts(sender, message):
            self.backlog.hold_for_key(sender, message)

    def take_up(self, held: list[Held]) -> None:
        for sender, message in held:
            Player.receive(self, self.now_s, sender, message)

    # As signer

    def sign_once(self, session: Session, package: Package) -> None:
        pad = self.pool.cursor
        key = self.pool.take(pad)
        if key is None:
            self.dropped["no key"] += 1
            return
        parts = signed_parts(self.plan.run, session, package)
        signature = self.scheme.sign(key, parts, self._random_bytes)
        self.outbox += (
            (CA, frames.Claim(session, pad)),
            (session.forwarder, frames.Signed(session, package, signature)),
        )

    # As forwarder

    def _on_signed(self, sender: str, frame: frames.Signed) -> None:
        session = frame.session
        if not (parts := self._signed_parts(sender, frame)):
            return
        if (role := self.roles.get(session.round)) is None:
            self.hold_until_open(session.round, sender, frame)
        elif (
            session.signer != sender
            or session.forwarder != self.name
            or not role.ring.permits(session, self.plan)
        ):
            self.note_dropped("no such session", sender, session.round)
        elif session in role.forwarding:
            self.note_dropped("repeated session", sender, session.round)
        elif session.step and not role.step <= session.step <= max(role.step, GATHERING) + 1:
            self.dropped["wrong step"] += 1  # If it mattered, its signer reports it as overdue.
        else:
            self.forward(role, frame, parts)

    def _signed_parts(self, sender: str, frame: frames.Signed) -> tuple[bytes, ...]:
        """The signed bytes; or nothing, if no honest frame has that size."""
        plan = self.plan
        # Each order adds more to a frame than to its signed bytes, so count them too.
        if (
            len(frame.package.orders) <= plan.players
            and len(frame.signature) == self.scheme.signature_bytes
        ):
            parts = signed_parts(plan.run, frame.session, frame.package)
            if sum(map(len, parts)) <= plan.max_signed_bytes:
                return parts
        self.note_dropped("wrong size", sender, frame.session.round)
        return ()

    def forward(self, role: Role, frame: frames.Signed, parts: tuple[bytes, ...]) -> None:
        session, pad = frame.session, self.pool.cursor
        share = self.pool.take(pad) or b""
        role.forwarding[session] = frame, parts, share
        self.outbox.append((CA, frames.Verify(session, frame.package, frame.signature, pad, share)))

    def _on_verdict(self, _sender: str, verdict: frames.Verdict) -> None:
        session = verdict.session
        role = self.roles.get(session.round)
        if role is None:
            return
        if session.signer == self.name:
            package = role.signing.pop(session, None)
            if package and not verdict.valid and role.may_retry(session):
                role.sign(replace(session, attempt=session.attempt + 1), package)
        elif forwarded := role.forwarding.get(session):
            role.forwarding[session] = None
            if verdict.valid:
                frame, parts, share = forwarded
                if len(share) == len(verdict.share) and self.scheme.verify(
                    xor(share, verdict.share), frame.signature, parts
                ):
                    role.accept(frame)
                else:
                    self.outbox.append((CA, frames.Objection(session)))

    # Help and key

    def _on_help(self, sender: str, frame: frames.Help) -> None:
        if role := self.roles.get(frame.round):
            role.asked_by(sender)
        else:
            self.hold_until_open(frame.round, sender, frame)

    def _on_key(self, _sender: str, block: frames.KeyBlock) -> None:
        if block.life == self.incarnation:
            self.pool.add(block.first_pad, block.key)
            self.take_up(self.backlog.release_keyless())
