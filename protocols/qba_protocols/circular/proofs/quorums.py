"""K CAs, of which at most t are corrupt, and the numbers of votes that they wait for.

The models that build on this hold the honest CAs' votes alone. A rule that counts votes takes the
number of corrupt ones as an argument, since a corrupt CA can send any vote to anybody at any time.
"""

from typing import NewType

from qba_protocols.circular.proofs.logic import Given, Model, assumption

Ca = NewType("Ca", str)  # An honest one.
Cas = frozenset[Ca]


class Quorums(Model):
    honest_cas: Given[Cas]
    corrupt_cas: Given[int]
    tolerate_cas: Given[int]  # t

    @property
    def all_cas(self) -> int:
        return self.size(self.honest_cas) + self.corrupt_cas

    @property
    def one_honest(self) -> int:
        return self.tolerate_cas + 1

    @property
    def quorum(self) -> int:
        return 2 * self.tolerate_cas + 1

    @property
    def echo_quorum(self) -> int:
        return (self.all_cas + self.tolerate_cas) // 2 + 1

    def votes(self, honest_voters: Cas, corrupt_votes: int) -> int:
        """The most votes that a node can have received."""
        self.require(corrupt_votes <= self.corrupt_cas, "each corrupt CA has one vote")
        return self.size(honest_voters) + corrupt_votes

    def is_counted(self, voters: Cas) -> bool:
        """What is true of the size of any set of honest CAs."""
        size, honest = self.size(voters), self.size(self.honest_cas)
        return (size > 0 if voters else size == 0) and (
            size == honest if self.honest_cas <= voters else size < honest
        )

    @assumption
    def at_most_t_cas_are_corrupt(self) -> bool:
        """At most t CAs are corrupt."""
        return 0 <= self.corrupt_cas <= self.tolerate_cas

    @assumption
    def there_are_more_than_3t_cas(self) -> bool:
        """K ≥ 3t + 1."""
        return self.all_cas >= 3 * self.tolerate_cas + 1
