"""A search from start to end, random or exhaustive."""

from qbanet.errors import ScenarioError
from qbanet.progress import progress
from qbanet.scenario import Scenario, load, traitors
from qbanet.scenario.shelf import reading_once
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.hunt import adversary_of, hunt
from qbanet.studies.workers import Workers

_EXHAUSTIVE_PLAYERS = 4


def searched(
    base: Scenario, *, trials: int, min_players: int | None, exhaustive: bool, workers: Workers
) -> Findings:
    with reading_once(base.shelf):  # Every trial runs the user's code as `base` found it.
        return _searched(base, trials, min_players, exhaustive, workers)


def _searched(
    base: Scenario, trials: int, min_players: int | None, exhaustive: bool, workers: Workers
) -> Findings:
    for name, number, least in (("trials", trials, 1), ("min_players", min_players or 3, 3)):
        if not isinstance(number, int) or number < least:
            raise ScenarioError(f"{name}: expected a whole number from {least}, not {number!r}.")
    if (min_players or 0) > base.players:
        raise ScenarioError(f"--min-players is above the scenario's {base.players} players.")
    if exhaustive and min_players:
        raise ScenarioError("An exhaustive search is of one size, so leave out --min-players.")
    if exhaustive and "players" not in base.table:
        base = load(base.table | {"players": _EXHAUSTIVE_PLAYERS})
    if "traitors" in base.table:
        base = _with_named_traitors(
            load(base.table | {"players": min_players or base.players}), base
        )
    with progress("searching", total=None if exhaustive else trials, unit="trials") as work:

        def count(done: int) -> None:
            work.done = done
            work.activity = f"searching, after {done:,} trials" if exhaustive else "searching"

        if exhaustive:
            return adversary_of(base).exhaust(workers=workers, on_progress=count)
        least = min_players or base.players
        return hunt(base, trials=trials, least_players=least, workers=workers, on_progress=count)


def _with_named_traitors(smallest: Scenario, base: Scenario) -> Scenario:
    """Each trial has its own seed and size, and adds to the attacks of players that it names."""
    table = dict(base.table)
    attack, named = traitors.attack_of(table.pop("traitors")), table.get("byzantine", {})
    return load(table | {"byzantine": dict.fromkeys(smallest.byzantine, attack) | named})
