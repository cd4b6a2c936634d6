"""The two flaws of Algorithm 1 as printed, as changes to the model of one CA.

The prover tries every run of each with three players, and must find one that breaks the promise.
"""

from qba_protocols.circular.plan import GATHERING
from qba_protocols.circular.proofs.one_ca import OneCa
from qba_protocols.circular.proofs.ring import Entries, Lieutenant


class WithoutRecovery(OneCa):
    """As printed, there is no clock, and so no recovery."""

    def tick(self) -> None:
        self.require(False, "the printed protocol has no deadlines")

    def promise(self) -> bool:
        """Until every honest lieutenant has decided, some honest player has a session to sign, or
        the CA has a deadline to wait for."""
        return (
            self.honest <= self.decided
            or not self.lieutenants <= self.served
            or self.some(self.served - self.complete, lambda one: self.at[one] in self.honest)
            or self.allows(self.tick)
            or self.step > GATHERING
        )


class WithRehashing(OneCa):
    """As printed, the CA checks an order by hashing it again, with keys that the order's forwarder
    has learnt. So a traitor can change the order in its own slot, and keep the digest."""

    def is_next_package(self, initiator: Lieutenant, package: Entries) -> bool:
        if self.at[initiator] not in self.served:
            return False
        expected = self.next_package(initiator)
        slots, expected_slots = ([self.slot[e] for e in each] for each in (package, expected))
        return sorted(slots) == sorted(expected_slots) and self.every(
            package - expected, lambda entry: self.slot[entry] in self.traitors
        )

    def promise(self) -> bool:
        """Under an honest general, an honest lieutenant decides on the general's orders alone."""
        return self.every(self.honest & self.decided, lambda one: self.held[one] <= self.commanded)
