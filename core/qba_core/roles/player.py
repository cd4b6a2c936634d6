"""A player: it signs and forwards, and plays general or lieutenant in each open round.

As signer it tells the CA which pad it used, sends the package to the forwarder, and tries again
with a fresh pad if the CA refuses. As forwarder it passes the package and its own pad to the CA,
and believes the package only once the CA and its own verification have both said valid.
"""

from collections import Counter
from collections.abc import Callable

from msgspec.structs import replace

from qba_core.keys.pool import Pool
from qba_core.orders import Decision, Orders, majority
from qba_core.plan import CA, LINK, RUNNER, Plan, player_names, ring_of
from qba_core.roles.duty import Duty, General
from qba_core.roles.lieutenant import Lieutenant
from qba_core.roles.machine import Handlers, Machine, Message
from qba_core.signing import Scheme, xor
from qba_core.wire import frames
from qba_core.wire.package import Package, Session, signed_parts

_NEED_NO_KEY = (frames.KeyBlock, frames.Ping, frames.Stop)


class Player(Machine):
    def __init__(
        self,
        name: str,
        plan: Plan,
        *,
        random_bytes: Callable[[int], bytes],
        orders: Orders,
        decision: Decision = majority,
    ) -> None:
        super().__init__(name, plan)
        self.scheme = Scheme(plan.signature_bits)
        self.pool = Pool(self.scheme)
        self.decision = decision
        self.duties: dict[int, Duty] = {}
        self._random_bytes = random_bytes
        self._life = random_bytes(8)
        self._orders = orders
        self._submitted: dict[int, bytes] = {}
        self._last_opened = 0

        # Frames that came before their round opened, or before the key to answer them.
        self._early: dict[int, list[tuple[str, Message]]] = {}
        self._keyless: list[tuple[str, Message]] = []
        self._parked: Counter[str] = Counter()
        self._most_parked = 2 * (plan.in_flight + 1) * plan.players

        from_peer: Handlers = {frames.Signed: self._on_signed, frames.Help: self._on_help}
        self._routes |= {peer: from_peer for peer in player_names(plan.players) if peer != name}
        self._routes[RUNNER][frames.Order] = self._on_order
        self._routes[LINK] = {frames.KeyBlock: self._on_key}
        self._routes[CA] = {
            frames.Verdict: self._on_verdict,
            frames.Open: self._on_open,
            frames.Tick: self._on_tick,
            frames.Close: self._on_close,
        }

    def start(self, now_s: float) -> None:
        self.outbox.append((LINK, frames.Join(self._life)))
        super().start(now_s)

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        self.now_s = now_s
        try:
            handler = self._routes[sender][type(message)]
        except KeyError:
            self.dropped["unexpected frame"] += 1
            return
        pool = self.pool
        # No frame makes a player spend more pads than there are players.
        if pool.end - pool.cursor >= self.plan.players or isinstance(message, _NEED_NO_KEY):
            handler(sender, message)
        elif self._has_room_for(sender):
            self._keyless.append((sender, message))

    def sign(self, duty: Duty, session: Session, package: Package) -> None:
        duty.signing[session] = package
        self.sign_once(session, package)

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

    def _on_signed(self, sender: str, frame: frames.Signed) -> None:
        session, package, plan = frame.session, frame.package, self.plan
        parts = signed_parts(plan.run, session, package)
        if (
            sum(map(len, parts)) > plan.max_signed_bytes
            # Each order adds more to a frame than to its signed bytes, so count them too.
            or len(package.orders) > plan.players
            or len(frame.signature) != self.scheme.signature_bytes
        ):
            self.dropped["wrong size"] += 1
        elif (duty := self.duties.get(session.round)) is None:
            self._park_until_open(session.round, sender, frame)
        elif (
            session.signer != sender
            or session.forwarder != self.name
            or not duty.ring.permits(session, plan)
        ):
            self.dropped["no such session"] += 1
        elif session in duty.forwarding:
            self.dropped["repeated session"] += 1
        elif session.step and not duty.step <= session.step <= max(duty.step, 0) + 1:
            self.dropped["wrong step"] += 1
        else:
            pad = self.pool.cursor
            share = self.pool.take(pad) or b""
            duty.forwarding[session] = frame, parts, share
            self.outbox.append((CA, frames.Verify(session, package, frame.signature, pad, share)))

    def _on_verdict(self, _sender: str, verdict: frames.Verdict) -> None:
        session = verdict.session
        duty = self.duties.get(session.round)
        if duty is None:
            return
        if session.signer == self.name:
            package = duty.signing.pop(session, None)
            if package and not verdict.valid and duty.may_retry(session):
                self.sign(duty, replace(session, attempt=session.attempt + 1), package)
        elif forwarded := duty.forwarding.get(session):
            duty.forwarding[session] = None
            if verdict.valid:
                frame, parts, share = forwarded
                if self.scheme.verify(xor(share, verdict.share), frame.signature, parts):
                    duty.accept(frame)
                else:
                    self.outbox.append((CA, frames.Objection(session)))

    def _on_help(self, sender: str, frame: frames.Help) -> None:
        if duty := self.duties.get(frame.round):
            duty.asked_by(sender)
        else:
            self._park_until_open(frame.round, sender, frame)

    def _on_open(self, _sender: str, frame: frames.Open) -> None:
        number = frame.round
        if number != self._last_opened + 1:  # After a restart: those rounds will never open.
            for missed in [early for early in self._early if early < number]:
                self._parked.subtract(sender for sender, _ in self._early.pop(missed))
        self._last_opened = number
        ring = ring_of(self.plan.players, frame.general)
        if frame.general == self.name:
            general = self.duties[number] = General(self, number, ring)
            order = self._submitted.pop(number, self._orders.of(number))
            if order is not None:
                general.command(order)
        else:
            self.duties[number] = Lieutenant(self, number, ring)
        if number in self._early:
            self._unpark(self._early.pop(number))

    def _on_order(self, _sender: str, frame: frames.Order) -> None:
        duty = self.duties.get(frame.round)
        if isinstance(duty, General) and not duty.commanded:
            duty.command(frame.order)
        elif frame.round > self._last_opened:
            self._submitted[frame.round] = frame.order

    def _on_tick(self, _sender: str, frame: frames.Tick) -> None:
        if duty := self.duties.get(frame.round):
            duty.tick(frame.step)

    def _on_close(self, _sender: str, frame: frames.Close) -> None:
        if duty := self.duties.pop(frame.round, None):
            duty.close()

    def _on_key(self, _sender: str, block: frames.KeyBlock) -> None:
        if block.life == self._life:
            self.pool.add(block.first_pad, block.key)
            keyless, self._keyless = self._keyless, []
            self._unpark(keyless)

    def _park_until_open(self, round: int, sender: str, frame: frames.Frame) -> None:
        if round <= self._last_opened:
            self.dropped["closed round"] += 1
        elif self._has_room_for(sender):
            self._early.setdefault(round, []).append((sender, frame))

    def _has_room_for(self, sender: str) -> bool:
        # The CA answers every peer's sessions, so it has every peer's room.
        if self._parked[sender] >= self._most_parked * (self.plan.players if sender == CA else 1):
            self.dropped["too many waiting"] += 1
            return False
        self._parked[sender] += 1
        return True

    def _unpark(self, parked: list[tuple[str, Message]]) -> None:
        for sender, message in parked:
            self._parked[sender] -= 1
            Player.receive(self, self.now_s, sender, message)
