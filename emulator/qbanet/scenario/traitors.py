"""`traitors = { count, attack }`: players that are drawn from the seed."""

from collections.abc import Collection
from random import Random
from typing import Any

from qba_core.plan import player_names
from qbanet.errors import BadKeyError
from qbanet.scenario import schema
from qbanet.scenario.coercion import as_table, coerce, fields_of
from qbanet.scenario.names import player_number
from qbanet.scenario.reading import Typed


def attack_of(value: Any) -> Any:
    """What each of them is given, in the form that `[byzantine]` takes."""
    table = {key: item for key, item in as_table(value, "traitors").items() if key != "count"}
    if "attack" not in table:
        raise BadKeyError(
            "traitors", 'it needs an `attack`, as in { count = 2, attack = "forge" }.'
        )
    attack = table["attack"]
    is_list = isinstance(attack.value if isinstance(attack, Typed) else attack, list)
    return attack if is_list and len(table) == 1 else table


def cast(value: Any, settings: schema.Settings, taken: Collection[str]) -> list[str]:
    """A greater count keeps the traitors of a lesser one, so that a curve over it is smooth."""
    field = fields_of(schema.Traitors)["count"]
    count = coerce(
        as_table(value, "traitors").get("count", field.default), field.type, "traitors.count"
    )
    free = [name for name in player_names(settings.players) if name not in taken]
    if count > len(free):
        raise BadKeyError("traitors.count", f"only {len(free)} lieutenants can be cast.")
    Random(f"traitors {settings.seed}").shuffle(free)
    return sorted(free[:count], key=player_number)
