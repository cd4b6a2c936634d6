"""One of several CAs' records of a round. It checks a session first, and records it once certified.

The checks are the single CA's, less the deadlines. An echo carries the session's *content*: what
fixes its package, given the earlier records. A hash would be a computational assumption.
"""

from collections.abc import Hashable, Iterator

from qba_core.signing import Scheme
from qba_protocols.circular.events import Check
from qba_protocols.circular.frames import Echo, Verify
from qba_protocols.circular.package import Package, Session
from qba_protocols.circular.plan import CircularPlan, Ring
from qba_protocols.circular.records import Gathering, Slot
from qba_protocols.circular.recovery import RecoveryRecords


def echo_of(request: Verify) -> Echo:
    session, package = request.session, request.package
    if session.phase == "gather":
        return Echo(session, request.signature, b"")
    if session.phase == "order":
        return Echo(session, request.signature, b"".join(package.orders[:1]))
    return Echo(session, b"", bytes(map(bool, package.slots)))  # No relay's signature is kept.


class CertifiedRecords(RecoveryRecords):
    def __init__(self, plan: CircularPlan, ring: Ring, scheme: Scheme) -> None:
        super().__init__(plan, ring, scheme)
        self._reached: set[tuple[int, str, str]] = set()  # Step, lieutenant and slot.
        self._relayed_in: dict[tuple[str, str], int] = {}  # By lieutenant and slot, as echoed here.
        self._present_early: set[tuple[str, int]] = set()  # Lieutenant and step.

    def mark_present(self, lieutenant: str, step: int) -> None:
        """A lieutenant follows the first 2t + 1 ticks, so it can be in a step before this CA is."""
        super().mark_present(lieutenant, step)
        if self.step < step <= self.plan.recovery_steps:
            self._present_early.add((lieutenant, step))

    def begin_step(self) -> None:
        super().begin_step()
        for lieutenant, step in self._present_early:
            super().mark_present(lieutenant, step)

    def is_idle(self) -> bool:
        """A certificate can be completed at any time, so no step is known to be idle."""
        return False

    def missing(self, echo: Echo) -> Hashable | None:
        """A record that the session builds on, and that is not certified here yet."""
        session = echo.session
        signer = session.signer
        if session.phase == "gather":
            if signer not in self.slots:
                return signer
            if (hop := self._hop(session)) > self.gatherings[session.initiator].hops:
                return session.initiator, hop
        elif session.phase == "relay":
            for slot in self._relayed(echo):
                if slot not in self.slots:
                    return slot
                # It need not be the first such relay: the signer may have ignored one as late.
                if session.step > 1 and (session.step - 1, signer, slot) not in self._reached:
                    return session.step - 1, signer, slot
        return None

    def vouch_for(self, echo: Echo, package: Package) -> Check | None:
        """Name the check that refuses a session, or else commit this CA to echoing it."""
        session = echo.session
        if session.phase == "gather":
            return self.check_gathered(session, self._hop(session), package)
        if session.phase == "order":
            return self.check_order(package)
        if failed := self.check_relayed(package):
            return failed
        relayed = [(session.signer, slot) for slot in self._relayed(echo)]
        if any(self._relayed_in.get(each, session.step) != session.step for each in relayed):
            return "relay"
        self._relayed_in |= dict.fromkeys(relayed, session.step)
        return None

    def record(self, echo: Echo) -> tuple[Package, list[Hashable]]:
        """Return the session's package, and what is no longer `missing`."""
        session = echo.session
        if session.phase == "gather":
            initiator, own = session.initiator, self.slots[session.signer]
            last = self.gatherings[initiator]
            package = last.package.extended(own.order, own.signature, last.signature, self.compact)
            self.gatherings[initiator] = Gathering(last.hops + 1, package, echo.signature)
            if last.hops + 1 == self.ring.size:
                self.unfinished.discard(initiator)
            return package, [(initiator, last.hops + 1)]
        if session.phase == "order":
            self.slots[session.forwarder] = Slot(echo.content, echo.signature, session, b"")
            return Package.of([echo.content]), [session.forwarder]
        orders = {slot: self.slots[slot].order for slot in self._relayed(echo)}
        reached = [(session.step, session.forwarder, slot) for slot in orders]
        self._reached.update(reached)
        return Package.of(map(orders.get, self.ring.lieutenants), compact=self.compact), [*reached]

    def _hop(self, session: Session) -> int:
        ring = self.ring
        return (ring.slot[session.signer] - ring.slot[session.initiator]) % ring.size

    def _relayed(self, echo: Echo) -> Iterator[str]:
        pairs = zip(self.ring.lieutenants, echo.content, strict=False)
        return (slot for slot, filled in pairs if filled)
