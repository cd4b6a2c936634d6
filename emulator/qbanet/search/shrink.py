"""Takes away from a counterexample all that it does not need."""

from collections.abc import Iterator

from qbanet.errors import ScenarioError
from qbanet.search.trial import Outcome, Table, play


def shrink(table: Table) -> tuple[Table, Outcome]:
    outcome = play(table)
    while True:
        for candidate in _simpler(table, outcome):
            try:
                tried = play(candidate)
            except ScenarioError:  # Such as too few players for its `tolerate`.
                continue
            if tried.broken and tried.result.verdict == outcome.result.verdict:
                table, outcome = candidate, tried
                break
        else:
            return table, outcome


def _simpler(table: Table, outcome: Outcome) -> Iterator[Table]:
    for key in ("network", "faults", "in_flight", "rounds", "seed"):
        if key in table:
            yield _without(table, key)
    byzantine = table["byzantine"]
    for player in byzantine:
        yield table | {"byzantine": _without(byzantine, player)}
    for number in range(table["players"], 1, -1):
        smaller = _without_player(table, number)
        if len(smaller["byzantine"]) <= smaller["players"] - 2:  # Else nothing is promised.
            yield smaller
    for player, attacks in byzantine.items():
        for index, attack in enumerate(attacks):
            for simpler in ([], *([one] for one in _simpler_attacks(attack, player, outcome))):
                if changed := [*attacks[:index], *simpler, *attacks[index + 1 :]]:
                    yield table | {"byzantine": byzantine | {player: changed}}


def _simpler_attacks(attack: Table, player: str, outcome: Outcome) -> Iterator[Table]:
    for parameter in attack:
        if parameter not in ("attack", "only"):
            yield _without(attack, parameter)
    if attack["attack"] == "chaos":
        made = outcome.choices.get(player, [])
        size = len(made) // 2
        while size:  # Halves first, then smaller and smaller runs of its choices.
            for start in range(0, len(made), size):
                yield attack | {"only": made[:start] + made[start + size :]}
            size //= 2
        if "only" not in attack:
            yield attack | {"only": made}


def _without_player(table: Table, gone: int) -> Table:
    names = {
        f"p{number}": f"p{number - (number > gone)}"
        for number in range(1, table["players"] + 1)
        if number != gone
    }

    def renamed(attack: Table) -> Table:
        targets = [names[name] for name in attack.get("targets", ()) if name in names]
        return _without(attack, "targets") | ({"targets": targets} if targets else {})

    byzantine = {
        names[player]: [renamed(attack) for attack in attacks]
        for player, attacks in table["byzantine"].items()
        if player in names
    }
    return table | {"players": table["players"] - 1, "byzantine": byzantine}


def _without(table: Table, key: str) -> Table:
    return {name: value for name, value in table.items() if name != key}
