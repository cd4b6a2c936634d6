"""What the CA records in one round, and the checks that it makes against those records.

The first valid order for a slot is its only one, and so is the first valid package for a hop.
A package must hold exactly the orders and signatures of the hops so far, in ring order.
A lieutenant may relay a slot in one recovery step only: step 1, or the step after it first received
that slot. So an order accepted in step r has passed through r different lieutenants.
"""

from typing import NamedTuple

from qba_core.plan import Plan, Ring
from qba_core.roles.duty import ORDERS_OPEN
from qba_core.signing import Scheme
from qba_core.wire.events import Check
from qba_core.wire.frames import Verify
from qba_core.wire.package import EMPTY, Package, Session, signed_parts


class _Slot(NamedTuple):
    order: bytes
    signature: bytes
    session: Session
    key: bytes


class Records:
    def __init__(self, plan: Plan, ring: Ring, scheme: Scheme) -> None:
        self.ring = ring
        self.step = ORDERS_OPEN
        self.slots: dict[str, _Slot] = {}
        # For each initiator: how many hops are done, and the last one's package and signature.
        self.gatherings = dict.fromkeys(ring.lieutenants, (0, EMPTY, b""))
        self.unfinished = set(ring.lieutenants)
        self.deviated = False  # Whether the last hop checked differed from the records.
        self._plan = plan
        self._scheme = scheme
        self._compact = plan.packages == "compact"
        self._relays: set[tuple[str, str]] = set()
        # Recovery: the slots that each lieutenant is known to have had, got this step, may relay.
        self._had: dict[str, set[int]] = {}
        self._fresh: dict[str, set[int]] = {}
        self._relayable: dict[str, set[int]] = {}

    def admit(self, request: Verify, key: bytes) -> Check | None:
        """Record a validly signed package, or name the check that refuses it."""
        session, package = request.session, request.package
        if session.phase == "gather":
            ring = self.ring
            hop = (ring.slot[session.signer] - ring.slot[session.initiator]) % ring.size
            if self.step > 0:
                return "late"
            if not self.is_first_hop(session.initiator, hop):
                return "duplicate"
            if failed := self.check_gathered(session, hop, package):
                return failed
            self.gatherings[session.initiator] = hop + 1, package, request.signature
            if hop + 1 == ring.size:
                self.unfinished.discard(session.initiator)
            return None
        if session.phase == "order":
            return self._admit_order(request, key)
        return self._admit_relay(session, package)

    def advance(self) -> None:
        """Close the current phase or step."""
        self.step += 1
        self._relays.clear()
        if self.step == 1:
            self._had = {name: set() for name in self.ring.lieutenants}
            for name in self.slots:
                self._had[name].add(self.ring.slot[name])
            for initiator, (hops, _, _) in self.gatherings.items():
                carried: set[int] = set()
                for hop in range(hops):
                    carried.add(self.ring.slot[self.ring.after(initiator, hop)])
                    self._had[self.ring.after(initiator, hop + 1)] |= carried
        self._relayable = self._fresh
        self._fresh = {name: set() for name in self.ring.lieutenants}

    def is_idle(self) -> bool:
        """Whether no lieutenant may relay anything in this step, so that it needs no time."""
        return self.step > 1 and not any(self._relayable.values())

    def is_first_order(self, lieutenant: str) -> bool:
        return lieutenant not in self.slots

    def is_first_hop(self, initiator: str, hop: int) -> bool:
        return hop >= self.gatherings[initiator][0]

    def check_gathered(self, session: Session, hop: int, package: Package) -> Check | None:
        hops, last, last_signature = self.gatherings[session.initiator]
        own = self.slots.get(session.signer)
        if hop != hops or own is None:
            return "history"
        expected = last.extended(own.order, own.signature, last_signature, self._compact)
        self.deviated = package != expected
        if not self.deviated:
            return None
        if (
            len(package.slots) != len(expected.slots)
            or package.order_signatures != expected.order_signatures
            or package.hop_signatures != expected.hop_signatures
        ):
            return "history"
        entries = package.entries()
        for position, order in enumerate(entries):
            if order is None or not self._matches(
                self.ring.after(session.initiator, position), order
            ):
                return "order"
        canonical = Package.of(entries, compact=self._compact)
        if (package.orders, package.slots) != (canonical.orders, canonical.slots):
            return "encoding"
        return None

    def may_relay(self, lieutenant: str, slots: set[int]) -> bool:
        return self.step == 1 or slots <= self._relayable[lieutenant]

    def _admit_order(self, request: Verify, key: bytes) -> Check | None:
        session, package = request.session, request.package
        if self.step != ORDERS_OPEN:
            return "late"
        if not self.is_first_order(session.forwarder):
            return "duplicate"
        if len(package.orders) != 1 or package != Package(package.orders, b"\x01"):
            return "encoding"
        if len(package.orders[0]) > self._plan.max_order_bytes:
            return "encoding"
        self.slots[session.forwarder] = _Slot(package.orders[0], request.signature, session, key)
        return None

    def _admit_relay(self, session: Session, package: Package) -> Check | None:
        signer, forwarder = session.signer, session.forwarder
        if session.step != self.step:
            return "late"
        if (signer, forwarder) in self._relays:
            return "duplicate"
        if len(package.slots) != self.ring.size:
            return "encoding"
        entries = package.entries()
        if package != Package.of(entries, compact=self._compact):
            return "encoding"
        filled = {slot: order for slot, order in enumerate(entries) if order is not None}
        if not all(self._matches(self.ring.lieutenants[slot], filled[slot]) for slot in filled):
            return "order"
        slots = set(filled)
        if not self.may_relay(signer, slots):
            return "relay"
        self._relays.add((signer, forwarder))
        self._had[signer] |= slots
        if self.step == 1:
            self._fresh[signer] -= slots
        self._fresh[forwarder] |= slots - self._had[forwarder]
        self._had[forwarder] |= slots
        return None

    def _matches(self, lieutenant: str, order: bytes) -> bool:
        slot = self.slots.get(lieutenant)
        if slot is None or len(order) > self._plan.max_order_bytes:
            return False
        if self._plan.ca_record == "order":
            return order == slot.order
        # Algorithm 1 as printed: hash again with a key that the forwarder has since learnt.
        parts = signed_parts(self._plan.run, slot.session, Package.of([order]))
        return self._scheme.verify(slot.key, slot.signature, parts)
