"""The players' part of Algorithm 1, phase by phase. The CA's part is in records.py.

Weng, Li, Li, Zhu, Sun, Yin and Chen, "Scalable and highly fault-tolerant circular quantum Byzantine
agreement". Its notation: S is the general, R_j a lieutenant, O^j = {m_j; σ_j} its signed order, and
G^i_{j→j+1} the package of R_i's gathering at the hop from R_j. `Role.sign` repeats a refused step.
"""

from qba_protocols.circular.frames import Signed
from qba_protocols.circular.package import EMPTY, Package, Session
from qba_protocols.circular.plan import GATHERING
from qba_protocols.circular.role import Role


class General(Role):
    # Phase 1: order distribution

    def command(self, order: bytes) -> None:
        """S sends {m_i; σ_i} to each R_i."""
        package = Package.of([order])
        for lieutenant in self.lieutenants:
            self.sign(Session.order(self.round, self.name, lieutenant), package)

    def tick(self, step: int) -> None:
        if step == GATHERING:
            unserved = [session.forwarder for session in self.signing]
            self.overdue(unserved if self.commanded else self.lieutenants, "order")


class Lieutenant(Role):
    def begin(self) -> None:
        self.own: Signed | None = None  # O^j
        self.compact = self.plan.packages == "compact"
        self._before_order: list[Signed] = []
        # Every package that reaches us ends at our predecessor, so the longest holds them all.
        self._longest = EMPTY

    def accept(self, signed: Signed) -> None:
        phase = signed.session.phase
        if phase == "gather":
            self.gather(signed)
        elif phase == "order":
            self.receive_order(signed)
        else:
            self.receive_relay(signed)

    def receive_relay(self, signed: Signed) -> None:
        """The paper has no relays. See recovery.py."""
        raise NotImplementedError

    # Phase 1: order distribution

    def receive_order(self, signed: Signed) -> None:
        """R_j keeps O^j, and with it starts its own gathering."""
        if not signed.package.orders:  # Only a corrupt CA calls that valid.
            return
        self.own = signed
        self.pass_on(signed, self.name, EMPTY, b"")
        for held in self._before_order:
            self.pass_on(signed, held.session.initiator, held.package, held.signature)

    # Phase 2: circular gathering

    def gather(self, signed: Signed) -> None:
        """R_j has G^i_{j-1→j}. It passes that on, unless the gathering is its own."""
        initiator = signed.session.initiator
        if len(signed.package.slots) > len(self._longest.slots):
            self._longest = signed.package
        if initiator == self.name:
            self.output()
        elif self.own:
            self.pass_on(self.own, initiator, signed.package, signed.signature)
        else:
            self._before_order.append(signed)

    def pass_on(self, own: Signed, initiator: str, package: Package, signature: bytes) -> None:
        """G^i_{j→j+1} is G^i_{j-1→j} with O^j and σ^i_{j→j+1} added."""
        self.sign(
            Session.hop(self.round, initiator, self.name, self.ring.successor[self.name]),
            package.extended(own.package.orders[0], own.signature, signature, self.compact),
        )

    def slots(self) -> list[bytes | None]:
        """F^j = {m_1, ..., m_{N-1}}, with None for each order that has not come."""
        own_slot, entries = self.ring.slot[self.name], self._longest.entries()
        from_own = [*[None] * (self.ring.size - len(entries)), *entries]
        if self.own and from_own[0] is None:
            from_own[0] = self.own.package.orders[0]
        return from_own[-own_slot:] + from_own[:-own_slot]

    # Phase 3: consensus output

    def output(self) -> None:
        """R_j outputs D(F^j)."""
        slots = self.slots()
        self.decide(self.majority(slots), holds=slots)
