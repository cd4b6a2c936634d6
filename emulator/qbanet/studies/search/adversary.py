"""The traitors of a trial, for any protocol. A protocol may extend this with plots of its own."""

from collections.abc import Callable, Hashable, Iterator
from random import Random

from qba_core.wire import events
from qba_nodes.attacks.catalogue import attacks_on
from qba_nodes.attacks.parameters import parameter_types
from qbanet.errors import ScenarioError
from qbanet.scenario import Scenario
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.trial import Outcome, Table
from qbanet.studies.workers import Workers

_RARE = {"garbage": {"messages": 2}, "flood": {"messages": 20}}  # They are slow, and say little.
_TELLING = {
    *(events.Decided, events.Opened, events.Overdue),
    *(events.Waiting, events.Rejoined, events.Undecided, events.Paced),
}


class Adversary:
    least_rounds = 1  # In a trial, unless the scenario says how many.

    def __init__(self, base: Scenario) -> None:
        self.base = base
        self.attacks = attacks_on(base.plugin)

    def most_traitors(self, players: int) -> int:
        given: int | None = self.base.protocol.tolerate
        return max(1, self.base.plugin.most_traitors(players) if given is None else given)

    def promises_to_end(self) -> bool:
        """Whether a round that a lieutenant fails to decide is a finding."""
        return True

    def options(self, random: Random) -> Table:
        """Keys of `[protocol]` to draw, where the scenario leaves them unset."""
        return {}

    def cast(
        self, random: Random, players: int, traitors: list[str], general: str, siege: bool
    ) -> dict[str, list[Table]]:
        """Each traitor's attacks. Most work only as a plot, so often they all get the same."""
        plot = self._attack(random, "either") if random.random() < 0.5 else None
        cast = {}
        for traitor in traitors:
            role = "general" if traitor == general else "lieutenant"
            own = [self._attack(random, role) for _ in range(random.randint(not plot, 2))]
            chosen = {attack["attack"]: attack for attack in ([plot] if plot else []) + own}
            cast[traitor] = list(chosen.values())
        return cast

    def sidekick(self, random: Random, players: int) -> Table:
        """An attack to add to those of a traitor that the user has cast."""
        return self._attack(random, "either")

    def moments(self, players: int) -> dict[str, int]:
        """The events upon which a fault may strike, and about how many of each a round has."""
        return {"opened": 1, "ticked": 2, "decided": 1}

    def with_services(self, table: Table, random: Random) -> Table:
        """The drawn trial, with what befalls the protocol's services."""
        return table

    def vary(self, table: Table, random: Random, *, pursuing: bool) -> Table:
        """A neighbour of a trial that reached something new, or that found a lesser fault."""
        byzantine = dict(table["byzantine"])
        if not byzantine or random.random() < 0.3:
            return table | {"seed": random.getrandbits(32)}
        player, fresh = random.choice(sorted(byzantine)), self.sidekick(random, table["players"])
        kept = [attack for attack in byzantine[player] if attack["attack"] != fresh["attack"]]
        return table | {"byzantine": byzantine | {player: [*kept[:3], fresh]}}

    def features(self, outcome: Outcome) -> Iterator[Hashable]:
        """The states and checks that a trial reached. A new one makes it worth varying."""
        yield from outcome.result.dropped
        for event in outcome.events:
            if type(event) not in _TELLING:
                continue
            if isinstance(event, events.Decided):
                yield "holds", event.recovered, len(set(event.holds)), event.holds.count("")
            elif isinstance(event, events.Opened):
                yield "without", len(event.without)
            elif isinstance(event, events.Overdue):
                yield "overdue", event.phase, event.step, len(event.peers)
            else:
                yield type(event).__name__

    def exhaust(self, *, workers: Workers, on_progress: Callable[[int], None]) -> Findings:
        raise ScenarioError(f"{self.base.protocol.name} has no exhaustive search.")

    def _attack(self, random: Random, role: str) -> Table:
        names = [
            name
            for name, kind in self.attacks.items()
            if name != "refuse-key" and (role == "either" or kind.role in (role, "either"))
        ]
        weights = [
            0.1 if name in _RARE else 3 if name in ("twins", "mutate") else 1 for name in names
        ]
        name = random.choices(names, weights)[0]
        drawn = {"seed": random.getrandbits(16), "rate": random.choice((0.1, 0.5, 1))}
        known = parameter_types(self.attacks[name])
        given = drawn | _RARE.get(name, {})
        return {"attack": name} | {key: value for key, value in given.items() if key in known}
