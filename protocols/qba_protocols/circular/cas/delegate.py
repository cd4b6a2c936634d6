"""Stands between a player and K CAs, and shows them to it as the one CA that it knows.

What the player sends to `ca` goes to each CA, with that CA's own pad. What comes back counts once
enough CAs say it: a verdict on t + 1, since one of them is honest, and the clock on 2t + 1.
"""

import math
from collections.abc import Sequence
from itertools import repeat
from typing import Any

from qba_core.machine import Handlers, Machine, Message
from qba_core.plan import LINK, RUNNER
from qba_core.player import Environment
from qba_core.signing import xor
from qba_core.wire.events import Keyless
from qba_protocols.circular import frames
from qba_protocols.circular.audit import AuditedPlayer
from qba_protocols.circular.cas.events import Spent
from qba_protocols.circular.cas.keys import JointPool, JointScheme
from qba_protocols.circular.cas.plan import SeveralCasPlan, link_name
from qba_protocols.circular.cas.progress import Progress
from qba_protocols.circular.frames import Claim, Verdict, Verify
from qba_protocols.circular.package import Session, signed_parts
from qba_protocols.circular.plan import CA, ORDER_PHASE
from qba_protocols.circular.player import Player


class JointPlayer(Player):
    """The single CA's player, with K pads to a pad and K signatures to a signature."""

    plan: SeveralCasPlan
    scheme: Any
    pool: Any

    def __init__(self, name: str, plan: SeveralCasPlan, environment: Environment) -> None:
        super().__init__(name, plan, environment)
        self.scheme = JointScheme(plan.signature_bits, len(plan.cas))
        self.pool = JointPool(self.scheme, plan.in_flight * plan.allowance_pads)


class _AuditedJointPlayer(AuditedPlayer, JointPlayer):
    pass


class _Verdicts:
    """On one session that this player has signed or forwarded."""

    __slots__ = ("invalid", "request", "shares")

    def __init__(self, request: Verify | None) -> None:
        self.request = request
        self.shares: dict[str, bytes] = {}  # By each CA that says valid.
        self.invalid: set[str] = set()


class _Round:
    def __init__(self) -> None:
        self.verdicts: dict[Session, _Verdicts] = {}
        self.ticks = Progress(ORDER_PHASE)
        self.step = ORDER_PHASE
        self.closes: dict[str, bool] = {}  # Whether each CA that has closed it calls us late.
        self.keyless: set[str] = set()  # The CAs that a session had to go without.
        self.spent_pads = 0


class Delegate(Machine):
    plan: SeveralCasPlan

    def __init__(self, name: str, plan: SeveralCasPlan, environment: Environment) -> None:
        super().__init__(name, plan)
        self.player = player = self.build_player(environment)
        self.decoder, self.dropped, self.injected = player.decoder, player.dropped, player.injected
        self._scheme: JointScheme = player.scheme
        self._pool: JointPool = player.pool
        self._pools = dict(zip(plan.cas, self._pool.pools, strict=True))
        self._cas = {link_name(name, ca): ca for ca in plan.cas}  # By link.
        self._indices = {CA: range(len(plan.cas))} | {
            ca: range(n, n + 1) for n, ca in enumerate(plan.cas)
        }
        self._one_honest = plan.one_honest
        self._lead_rounds = plan.lead_rounds
        self._rounds: dict[int, _Round] = {}
        self._opens = Progress(0)
        self._last_opened = 0
        self._finished = 0  # Every round up to this one is closed.
        self._is_waiting_for_key = False
        self._key_due_s = math.inf  # Until when the next round waits for key.
        self._awaited: set[str] = set()  # The CAs on whose links it does.
        self._waited_for: set[str] = set()
        from_ca: Handlers = {
            Verdict: self._on_verdict,
            frames.Open: self._on_open,
            frames.Tick: self._on_tick,
            frames.Close: self._on_close,
        }
        self._routes = dict.fromkeys(plan.cas, from_ca)
        self._routes |= {
            LINK: {frames.KeyBlock: self._on_key},
            RUNNER: {frames.Stop: self._on_stop},
        }

    def build_player(self, environment: Environment) -> JointPlayer:
        kind = _AuditedJointPlayer if self.plan.audit else JointPlayer
        return kind(self.name, self.plan, environment)

    def start(self, now_s: float) -> None:
        self.now_s = now_s
        self.player.start(now_s)
        self._pass_on()

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        self.now_s = now_s
        handlers = self._routes.get(sender)
        if handlers and (handler := handlers.get(type(message))):
            handler(sender, message)
        else:
            self._tell(sender, message)

    def wake(self, now_s: float) -> None:
        self.now_s = now_s
        if self.player.wake_s <= now_s:
            self.player.wake(now_s)
        self._open_rounds()
        self._pass_on()

    def set_connected(self, now_s: float, is_connected: bool) -> None:
        """No key can come while we are cut off, so a wait for it begins anew when we are back."""
        if self._is_waiting_for_key:
            self._key_due_s = now_s + self.plan.key_wait_s if is_connected else math.inf
            self.wake_s = min(self.player.wake_s, self._key_due_s)

    def _tell(self, sender: str, message: Message) -> None:
        self.player.receive(self.now_s, sender, message)
        self._pass_on()

    # From the player

    def _pass_on(self) -> None:
        player = self.player
        self.wake_s = player.wake_s if player.wake_s < self._key_due_s else self._key_due_s
        for item in player.outbox:
            receiver, message = item
            if (indices := self._indices.get(receiver)) is None:
                self.outbox.append(item)
            elif isinstance(message, Claim | Verify):
                self._ask(indices, message)
            else:
                self.outbox += [(self.plan.cas[index], message) for index in indices]
        player.outbox.clear()

    def _ask(self, indices: Sequence[int], frame: Claim | Verify) -> None:
        session, cas, outbox = frame.session, self.plan.cas, self.outbox
        request = frame if isinstance(frame, Verify) else None
        if (round := self._rounds.get(session.round)) and session not in round.verdicts:
            round.verdicts[session] = _Verdicts(request)
            round.spent_pads += 1
        pads = self._pool.numbers_of(frame.pad)
        for index in indices:
            if (pad := pads[index]) is None:
                self._go_without(cas[index], session.round)
            elif request:
                share = request.share[self._scheme.keys[index]]
                outbox.append(
                    (cas[index], Verify(session, request.package, request.signature, pad, share))
                )
            else:
                outbox.append((cas[index], Claim(session, pad)))

    def _go_without(self, ca: str, number: int) -> None:
        if (round := self._rounds.get(number)) and ca not in round.keyless:
            round.keyless.add(ca)
            stranded = len(round.keyless) == self._one_honest
            self.report(Keyless(self.now_s, self.name, number, ca, stranded))

    # Verdicts

    def _on_verdict(self, sender: str, verdict: Verdict) -> None:
        session = verdict.session
        round = self._rounds.get(session.round)
        if round is None or (verdicts := round.verdicts.get(session)) is None:
            return
        if verdict.valid:
            shares = verdicts.shares
            fits = len(verdict.share) == self._scheme.single.key_bytes
            shares[sender] = verdict.share if fits else b""
            if len(shares) >= self._one_honest:
                del round.verdicts[session]
                share = self._joint_share(verdicts.request, shares) if verdicts.request else b""
                self._tell(CA, Verdict(session, True, share))
        elif session.signer == self.name:  # A forwarder waits on: it may yet be certified.
            verdicts.invalid.add(sender)
            if len(verdicts.invalid) >= self._one_honest:
                del round.verdicts[session]
                self._tell(CA, Verdict(session, False))

    def _joint_share(self, request: Verify, shares: dict[str, bytes]) -> bytes:
        """Our own share stands in for one that was not released, which makes that key zeros."""
        scheme, session, joint = self._scheme, request.session, b""
        parts = signed_parts(self.plan.run, session, request.package)
        for ca, key, signature in zip(self.plan.cas, scheme.keys, scheme.signatures, strict=True):
            own, share = request.share[key], shares.get(ca)
            if share and len(own) == len(share):
                if not scheme.single.verify(xor(own, share), request.signature[signature], parts):
                    self.dropped["false share"] += 1
                    self.outbox.append((ca, frames.Objection(session)))
                own = share
            joint += own
        return joint

    # The clock

    def _round_for(self, number: int, sender: str) -> _Round | None:
        if number not in self._rounds and number > self._last_opened:
            if number <= self._last_opened + self._lead_rounds:
                self._rounds[number] = _Round()
            else:
                self.note_dropped("too early", sender, number)
        return self._rounds.get(number)

    def _on_open(self, sender: str, frame: frames.Open) -> None:
        self._opens.add(sender, frame.round)
        if frame.round > self._last_opened:
            self._open_rounds()

    def _open_rounds(self) -> None:
        plan = self.plan
        if (agreed := self._opens.reached_by(plan.quorum)) <= self._last_opened:
            return
        # A CA says `open` only once every round that lies `in_flight` before is over.
        for number in [number for number in self._rounds if number <= agreed - plan.in_flight]:
            self._close(number)
        first = max(self._last_opened + 1, self._opens.first_heard_from(plan.one_honest))
        if first > agreed or self._waits_for_key(agreed - max(first - 1, agreed - plan.in_flight)):
            return
        for number in range(max(first, agreed - plan.in_flight + 1), agreed + 1):
            self._last_opened = number
            round = self._rounds[number] = self._rounds.get(number) or _Round()
            self._tell(CA, frames.Open(number, plan.general_of(number)))
            self._follow(number, round)

    def _on_tick(self, sender: str, tick: frames.Tick) -> None:
        if round := self._round_for(tick.round, sender):
            round.ticks.add(sender, min(tick.step, self.plan.recovery_steps))
            self._follow(tick.round, round)

    def _on_close(self, sender: str, close: frames.Close) -> None:
        if round := self._round_for(close.round, sender):
            round.closes[sender] = bool(close.late)
            self._follow(close.round, round)

    def _follow(self, number: int, round: _Round) -> None:
        if number <= self._last_opened:
            while round.step < round.ticks.reached_by(self.plan.quorum):
                round.step += 1
                self._tell(CA, frames.Tick(number, round.step))
            if len(round.closes) >= self.plan.quorum:
                self._close(number)

    def _close(self, number: int) -> None:
        round = self._rounds.pop(number)
        late = max(sum(round.closes.values()), len(round.keyless)) >= self._one_honest
        if number <= self._last_opened:
            self._tell(CA, frames.Close(number, late))
            finished = min(min(self._rounds, default=math.inf) - 1, self._last_opened)
            if finished > self._finished:
                self._finished = int(finished)
                self.outbox += zip(self.plan.cas, repeat(frames.Finished(self._finished)))

    # Key

    def _waits_for_key(self, new_rounds: int) -> bool:
        """A quorum can open a round while the key of an honest CA is still on its way to us.

        A link is waited for once, and not again until it has filled, or it would set the pace.
        """
        plan, needed_pads = self.plan, self.plan.budget.honest_pads
        if not plan.spare_hubs:  # Then enough for the worst case is on its way from an honest CA.
            opened = [each for number, each in self._rounds.items() if number <= self._last_opened]
            needed_pads = (len(opened) + new_rounds) * plan.reserve_pads
            needed_pads -= sum(round.spent_pads for round in opened)
        short = set()
        for ca, pool in self._pools.items():
            if (level_pads := pool.end - pool.cursor) >= max(needed_pads, plan.reserve_pads):
                self._waited_for.discard(ca)
            elif level_pads < needed_pads:
                short.add(ca)
        if not self._is_waiting_for_key:
            self._is_waiting_for_key = True
            self._awaited, self._key_due_s = short - self._waited_for, self.now_s + plan.key_wait_s
            self._waited_for |= short
        if self._awaited.isdisjoint(short) or self._key_due_s <= self.now_s:
            self._is_waiting_for_key, self._key_due_s = False, math.inf
            return False
        self.wake_s = min(self.wake_s, self._key_due_s)
        return True

    def _on_key(self, _sender: str, block: frames.KeyBlock) -> None:
        pool = self._pools[self._cas[block.player]]
        # A corrupt CA can ask for key without end.
        if (
            block.life == self.player.incarnation
            and pool.end - pool.cursor < 4 * self.plan.pool_pads
        ):
            pool.add(block.first_pad, block.key)
            self._open_rounds()

    def _on_stop(self, sender: str, frame: frames.Stop) -> None:
        self.report(Spent(self.now_s, self.name, [pool.spent for pool in self._pools.values()]))
        player = self.player  # It is the player that reports.
        player.meter, player.tags, player.reused_tags = self.meter, self.tags, self.reused_tags
        self._tell(sender, frame)
        self.stopped = True
