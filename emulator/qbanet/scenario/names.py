"""Names of nodes, which ignore letter case."""

from qba_core.plan import player_names
from qbanet.errors import BadKeyError


def node_name(given: str, players: int, key: str, also: tuple[str, ...] = ()) -> str:
    name = given.strip().lower()
    if name in also or name in player_names(players):
        return name
    choices = " or ".join([f"p1 to p{players}", *also])
    hint = f" Did you mean p{name}?" if name.isdigit() else ""
    raise BadKeyError(key, f"there is no player {given!r}. Use {choices}.{hint}")
