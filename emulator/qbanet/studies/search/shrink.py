"""Takes away from a counterexample all that it does not need."""

from collections.abc import Callable, Collection, Iterator

from qba_core.plan import player_names
from qbanet.errors import RunError, ScenarioError
from qbanet.studies.search.trial import Outcome, Table, play

_MOST_EVENTS = 1_500_000  # Over all the candidates tried, so that a large case ends too.
_OPTIONAL = ("network", "faults", "in_flight", "rounds", "seed", "order_bits", "general", "link")


def shrink(
    table: Table,
    *,
    must_end: bool,
    most_traitors: Callable[[int], int],
    drawn_options: Collection[str] = (),
) -> tuple[Table, Outcome]:
    outcome, events_left = play(table, must_end=must_end), _MOST_EVENTS
    failed: set[str] = set()
    passes_left = 2  # What was needed at first may not be in the end.
    while events_left > 0 and passes_left:
        for change, candidate in _simpler(table, outcome, most_traitors, drawn_options):
            if change in failed or events_left <= 0:
                continue
            try:
                tried = play(candidate, must_end=must_end)
            except (ScenarioError, RunError):  # Such as too few players for its `tolerate`.
                continue
            events_left -= len(tried.events)
            crashes_alike = bool(tried.result.crashes) == bool(outcome.result.crashes)
            if tried.severity >= outcome.severity and crashes_alike:
                table, outcome = candidate, tried
                break
            failed.add(change)
        else:
            failed, passes_left = set(), passes_left - 1
    return table, outcome


def _simpler(
    table: Table,
    outcome: Outcome,
    most_traitors: Callable[[int], int],
    drawn_options: Collection[str],
) -> Iterator[tuple[str, Table]]:
    """Each candidate, with a name for the change that makes it."""
    byzantine = table["byzantine"]
    for key in _OPTIONAL:
        if key in table:
            yield key, _without(table, key)
    for key in sorted(drawn_options):
        if key in table.get("protocol", {}):
            yield key, table | {"protocol": _without(table["protocol"], key)}
    for path in table.get("network", {}):
        yield f"network {path}", table | {"network": _without(table["network"], path)}
    for index, fault in enumerate(faults := table.get("faults", [])):
        yield str(fault), table | {"faults": faults[:index] + faults[index + 1 :]}
    for player in byzantine:
        yield f"{player} of {len(byzantine)}", table | {"byzantine": _without(byzantine, player)}
    for number in range(table["players"], 1, -1):
        smaller = _without_player(table, number)
        # It must not be for lack of players that it fails. Faults name their players.
        traitors = smaller["byzantine"].keys() & player_names(smaller["players"])
        if len(traitors) <= most_traitors(smaller["players"]) and not faults:
            yield f"player {number} of {table['players']}, {len(byzantine)}", smaller
    for player, attacks in byzantine.items():
        for index, attack in enumerate(attacks):
            made = outcome.choices.get(player, [[]] * len(attacks))[index]
            for change, simpler in (("all", []), *_simpler_attacks(attack, made)):
                if changed := [*attacks[:index], *simpler, *attacks[index + 1 :]]:
                    candidate = table | {"byzantine": byzantine | {player: changed}}
                    yield f"{player} {attack['attack']} {change}", candidate


def _simpler_attacks(attack: Table, made: list[int]) -> Iterator[tuple[str, list[Table]]]:
    for parameter in attack:
        if parameter not in ("attack", "only", "moves"):
            yield parameter, [_without(attack, parameter)]
    key, items = ("moves", attack["moves"]) if "moves" in attack else ("only", made)
    if key == "only" and made and key not in attack:
        yield key, [attack | {key: made}]
    size = (len(items) + 1) // 2
    while size:  # Halves first, then smaller and smaller runs of its choices.
        for start in range(0, len(items), size):
            kept = items[:start] + items[start + size :]
            yield str(items[start : start + size]), [attack | {key: kept}]
        size //= 2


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
        names.get(node, node): [renamed(attack) for attack in attacks]
        for node, attacks in table["byzantine"].items()
        if node != f"p{gone}"
    }
    return table | {"players": table["players"] - 1, "byzantine": byzantine}


def _without(table: Table, key: str) -> Table:
    return {name: value for name, value in table.items() if name != key}
