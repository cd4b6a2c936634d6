"""The CA's part of Algorithm 1: what it records in one round, and its checks against that.

The paper's notation: R_j is a lieutenant, m_j its order and σ_j the general's signature on it.
G^i_{j→j+1} is the package of R_i's gathering at the hop from R_j, and σ^i_{j→j+1} its signature.
"""

from msgspec import Struct

from qba_core.signing import Scheme
from qba_protocols.circular.events import Check
from qba_protocols.circular.frames import Verify
from qba_protocols.circular.package import EMPTY, Package, Session, signed_parts
from qba_protocols.circular.plan import GATHERING, ORDER_PHASE, CircularPlan, Ring


class Slot(Struct, frozen=True, gc=False):
    order: bytes  # m_j
    signature: bytes  # σ_j
    session: Session
    key: bytes


class Gathering(Struct, frozen=True, gc=False):
    hops: int
    package: Package  # The last hop's G^i
    signature: bytes  # The last hop's σ^i


class Records:
    def __init__(self, plan: CircularPlan, ring: Ring, scheme: Scheme) -> None:
        self.plan = plan
        self.ring = ring
        self.scheme = scheme
        self.step = ORDER_PHASE
        self.slots: dict[str, Slot] = {}
        self._orders: dict[bytes, bytes] = {}  # Slots share one copy of each, which may be long.
        self.gatherings = dict.fromkeys(ring.lieutenants, Gathering(0, EMPTY, b""))
        self.unfinished = set(ring.lieutenants)
        self.deviated = False  # Whether the last hop checked differed from the records.
        self.compact = plan.packages == "compact"

    def admit(self, request: Verify, key: bytes, parts: tuple[bytes, ...]) -> Check | None:
        """Record a session, or name the check that refuses it. `parts` are its signed bytes."""
        if not self.signature_is_valid(request, key, parts):
            return "signature"
        return self.admit_signed(request, key)

    def admit_signed(self, request: Verify, key: bytes) -> Check | None:
        phase = request.session.phase
        if phase == "gather":
            return self.gather(request)
        if phase == "order":
            return self.distribute_order(request, key)
        return self.relay(request.session, request.package)

    def relay(self, session: Session, package: Package) -> Check | None:
        """The paper has no relays. See recovery.py."""
        raise NotImplementedError

    # Phase 1: order distribution

    def distribute_order(self, request: Verify, key: bytes) -> Check | None:
        session, package = request.session, request.package
        if self.step > ORDER_PHASE:
            return "late"
        if not self.is_first_order(session.forwarder):
            return "duplicate"
        if failed := self.check_order(package):
            return failed
        order = self._orders.setdefault(package.orders[0], package.orders[0])
        self.slots[session.forwarder] = Slot(order, request.signature, session, key)
        return None

    def check_order(self, package: Package) -> Check | None:
        if package != Package(package.orders[:1], b"\x01") or not package.orders:
            return "encoding"
        if len(package.orders[0]) > self.plan.max_order_bytes:
            return "encoding"
        return None

    def is_first_order(self, lieutenant: str) -> bool:
        return lieutenant not in self.slots

    # Phase 2: circular gathering

    def gather(self, request: Verify) -> Check | None:
        session, ring = request.session, self.ring
        hop = (ring.slot[session.signer] - ring.slot[session.initiator]) % ring.size
        if self.step > GATHERING:
            return "late"
        if not self.is_first_hop(session.initiator, hop):
            return "duplicate"
        if failed := self.check_gathered(session, hop, request.package):
            return failed
        self.gatherings[session.initiator] = Gathering(hop + 1, request.package, request.signature)
        if hop + 1 == ring.size:
            self.unfinished.discard(session.initiator)
        return None

    def is_first_hop(self, initiator: str, hop: int) -> bool:
        return hop >= self.gatherings[initiator].hops

    def check_gathered(self, session: Session, hop: int, package: Package) -> Check | None:
        last, own = self.gatherings[session.initiator], self.slots.get(session.signer)
        if hop != last.hops or own is None:
            return "history"
        expected = last.package.extended(own.order, own.signature, last.signature, self.compact)
        self.deviated = package != expected
        if not self.deviated:
            return None
        if not self.signatures_are_unchanged(package, expected):
            return "history"
        if not self.signatures_match_orders(session.initiator, package):
            return "order"
        canonical = Package.of(package.entries(), compact=self.compact)
        if (package.orders, package.slots) != (canonical.orders, canonical.slots):
            return "encoding"
        return None

    def signature_is_valid(self, request: Verify, key: bytes, parts: tuple[bytes, ...]) -> bool:
        """Check (a): σ^i_{j→j+1} is valid. Phase 1 makes the same check of σ_i."""
        return self.scheme.verify(key, request.signature, parts)

    def signatures_are_unchanged(self, package: Package, expected: Package) -> bool:
        """Check (b): the signatures in G^i_{j→j+1} are the recorded ones."""
        return (
            len(package.slots) == len(expected.slots)
            and package.order_signatures == expected.order_signatures
            and package.hop_signatures == expected.hop_signatures
        )

    def signatures_match_orders(self, initiator: str, package: Package) -> bool:
        """Check (c): the signatures match {m_k}."""
        return all(
            order is not None and self.is_recorded(self.ring.after(initiator, position), order)
            for position, order in enumerate(package.entries())
        )

    def is_recorded(self, lieutenant: str, order: bytes) -> bool:
        slot = self.slots.get(lieutenant)
        if slot is None or len(order) > self.plan.max_order_bytes:
            return False
        if self.plan.ca_record == "order":
            return order == slot.order
        # As printed: hash again, with a key that the forwarder has since learnt.
        parts = signed_parts(self.plan.run, slot.session, Package.of([order]))
        return self.scheme.verify(slot.key, slot.signature, parts)
