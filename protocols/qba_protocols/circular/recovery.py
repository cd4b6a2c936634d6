"""Recovery from a stalled gathering, which the paper lacks: a lieutenant's part, then the CA's.

It is Dolev and Strong's broadcast, with the CA's records in place of chains of signatures. A
lieutenant without a full list asks the others for help. In step 1 each stalled or asked lieutenant
relays all the orders that it holds; in each later step, those that it first received in the step
before. The CA lets it relay a slot in one step only, so an order accepted in step r has passed
through r different lieutenants.
"""

import math
from collections.abc import Collection

from qba_core.signing import Scheme
from qba_core.wire.frames import Present
from qba_protocols.circular.algorithm import Lieutenant
from qba_protocols.circular.events import Check
from qba_protocols.circular.frames import Help, Signed
from qba_protocols.circular.package import Package, Session
from qba_protocols.circular.plan import CA, GATHERING, ORDER_PHASE, CircularPlan, Ring
from qba_protocols.circular.records import Records


class RecoveringLieutenant(Lieutenant):
    def begin(self) -> None:
        super().begin()
        self.wake_s = self.player.now_s + self.plan.order_s / 2
        self._relayed_to_us: dict[int, bytes] = {}
        self._fresh: set[int] = set()
        self._helpers: set[str] = set()
        self._asked = self._offered = False

    def slots(self) -> list[bytes | None]:
        slots = super().slots()
        for slot, order in self._relayed_to_us.items():
            slots[slot] = order
        return slots

    def asked_by(self, peer: str) -> None:
        self._asked = True
        if self.step == 1:
            self._offer_all()

    def tick(self, step: int) -> None:
        self._report_overdue()
        self.step = step
        player = self.player
        self.wake_s = player.now_s + self.plan.step_s / 2 if step > GATHERING else math.inf
        if step == 1:
            if not self.decided:
                player.outbox += [(peer, Help(self.round)) for peer in self._peers()]
            if self._asked or not self.decided:
                self._offer_all()
        elif step > 1:
            fresh, self._fresh = self._fresh, set()
            self._relay(fresh)

    def wake(self) -> None:
        """By mid-phase all honest frames for us have been sent. Show the CA that we are here."""
        self.wake_s = math.inf
        if not (self.own if self.step == ORDER_PHASE else self.decided):
            self.player.outbox.append((CA, Present(self.round, self.step)))

    def close(self) -> None:
        if not self.decided and self.step > GATHERING:
            self.output()

    def end(self, *, late: bool) -> None:
        self._report_overdue()
        super().end(late=late)

    def receive_relay(self, signed: Signed) -> None:
        self._helpers.add(signed.session.signer)
        pairs = zip(self.slots(), signed.package.entries(), strict=False)
        for slot, (held, order) in enumerate(pairs):
            if held is None and order is not None:
                self._relayed_to_us[slot] = order
                self._fresh.add(slot)

    def _offer_all(self) -> None:
        if not self._offered:
            self._offered = True
            self._relay(range(self.ring.size))

    def _relay(self, chosen: Collection[int]) -> None:
        entries = (order if slot in chosen else None for slot, order in enumerate(self.slots()))
        package = Package.of(entries, compact=self.compact)
        if package.orders:
            for peer in self._peers():
                session = Session.relay(self.round, self.step, self.name, peer)
                self.sign(session, package)

    def _peers(self) -> list[str]:
        return [peer for peer in self.ring.others(self.name) if peer not in self.without]

    def _report_overdue(self) -> None:
        """Name the peers that left the ending step unanswered. The checker knows who may."""
        # One that has decided relays when it is asked, and a traitor may ask at the last moment.
        if self.step > GATHERING and not self.decided:
            if self.step == 1:
                self.overdue((peer for peer in self._peers() if peer not in self._helpers), "help")
            self.overdue((s.forwarder for s in self.signing if s.step == self.step), "relay")


class RecoveryRecords(Records):
    def __init__(self, plan: CircularPlan, ring: Ring, scheme: Scheme) -> None:
        super().__init__(plan, ring, scheme)
        self.late: set[str] = set()  # Lieutenants that have missed a deadline.
        self._present: set[str] = set()
        self._relays: set[tuple[str, str]] = set()
        # The slots that each lieutenant is known to have had, got in this step, and may relay.
        self._had: dict[str, set[int]] = {}
        self._fresh: dict[str, set[int]] = {}
        self._relayable: dict[str, set[int]] = {}

    def mark_present(self, lieutenant: str, step: int) -> None:
        if step == self.step:
            self._present.add(lieutenant)

    def end_step(self) -> None:
        """Note who has missed it. That rests on a lieutenant's own frames, and on no peer's."""
        if self.step == ORDER_PHASE:
            self.late |= self.unfinished - self._present - self.slots.keys()
        elif self.step > GATHERING and not self.is_idle():
            self.late |= self.unfinished - self._present

    def begin_step(self) -> None:
        self.step += 1
        self._relays.clear()
        self._present.clear()
        if self.step == 1:
            self._had = self._gathered_slots()
        self._relayable = self._fresh
        self._fresh = {name: set() for name in self.ring.lieutenants}

    def is_idle(self) -> bool:
        """Whether no lieutenant may relay anything in this step, so that it needs no time."""
        return self.step > 1 and not any(self._relayable.values())

    def relay(self, session: Session, package: Package) -> Check | None:
        signer, forwarder = session.signer, session.forwarder
        if session.step != self.step:
            return "late"
        if (signer, forwarder) in self._relays:
            return "duplicate"
        if failed := self.check_relayed(package):
            return failed
        slots = {slot for slot, index in enumerate(package.slots) if index}
        if not self.may_relay(signer, slots):
            return "relay"
        self._relays.add((signer, forwarder))
        self._had[signer] |= slots
        self._fresh[signer] -= slots
        self._fresh[forwarder] |= slots - self._had[forwarder]
        self._had[forwarder] |= slots
        return None

    def check_relayed(self, package: Package) -> Check | None:
        entries = package.entries()
        if len(entries) != self.ring.size or package != Package.of(entries, compact=self.compact):
            return "encoding"
        filled = {slot: order for slot, order in enumerate(entries) if order is not None}
        if not all(self.is_recorded(self.ring.lieutenants[slot], filled[slot]) for slot in filled):
            return "order"
        return None

    def may_relay(self, lieutenant: str, slots: set[int]) -> bool:
        return self.step == 1 or slots <= self._relayable[lieutenant]

    def _gathered_slots(self) -> dict[str, set[int]]:
        ring = self.ring
        had = {name: {slot} if name in self.slots else set() for name, slot in ring.slot.items()}
        for initiator, gathering in self.gatherings.items():
            carried: set[int] = set()
            for hop in range(gathering.hops):
                carried.add(ring.slot[ring.after(initiator, hop)])
                had[ring.after(initiator, hop + 1)] |= carried
        return had
