"""The search's traitors for the three-party protocols."""

from random import Random

from qbanet.studies.search.adversary import Adversary
from qbanet.studies.search.trial import Table


class ListAdversary(Adversary):
    # A finding is a count of failed rounds beyond chance, which one round can never show.
    least_rounds = 8

    def options(self, random: Random) -> Table:
        return {"test_length": 20} if random.random() < 0.15 else {}

    def cast(
        self, random: Random, players: int, traitors: list[str], general: str, siege: bool
    ) -> dict[str, list[Table]]:
        """Only an attack that acts alone in every round can fail enough of them to show."""
        if random.random() < 0.3:
            return {
                name: [{"attack": "split" if name == general else "forge"}] for name in traitors
            }
        return super().cast(random, players, traitors, general, siege)
