"""Names of nodes, which ignore letter case, and of the classical links between them."""

from qba_core.plan import player_names
from qbanet.errors import BadKeyError


def node_name(given: str, players: int, key: str, also: tuple[str, ...] = ()) -> str:
    if not isinstance(given, str):
        raise BadKeyError(key, f'expected a name such as "p3", not {given!r:.60}.')
    name = given.strip().lower()
    if name in also or name in player_names(players):
        return name
    choices = " or ".join([f"p1 to p{players}", *also])
    hint = f" Did you mean p{name}?" if name.isdigit() else ""
    raise BadKeyError(key, f"there is no player {given!r}. Use {choices}.{hint}")


def player_number(name: str) -> int:
    """10 for `p10`, so that it sorts after `p2`."""
    return int(name[1:])


def link_name(*ends: str) -> str:
    """As `p2-p10`, whichever end is given first. A service comes before a player."""
    return "-".join(sorted(ends, key=lambda end: (end[1:].isdigit(), len(end), end)))


def is_link(name: str) -> bool:
    return "-" in name


def ends_of(link: str) -> tuple[str, str]:
    one, _, other = link.partition("-")
    return one, other


def joins_hubs(link: str) -> bool:
    """Whether a key link, such as `ca1-ca2`, has no player at either end."""
    return is_link(link) and not any(end[1:].isdigit() for end in ends_of(link))


def hub_of(link: str) -> str:
    """Which of several hubs a key link leads to, if its name tells."""
    other = link.partition("-")[2]
    return "" if other[1:].isdigit() else other
