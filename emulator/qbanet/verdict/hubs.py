"""With several hubs, each has its own links and transmitter, and a round can spare the slowest."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from qbanet.scenario.names import hub_of, joins_hubs

_T = TypeVar("_T")


def by_hub(by_link: Mapping[str, _T]) -> list[dict[str, _T]]:
    groups: dict[str, dict[str, _T]] = {}
    for link, value in by_link.items():
        groups.setdefault(hub_of(link), {})[link] = value
    return list(groups.values())


def longest_needed_s(times_s: Mapping[str, float], spare: int, *, shared: bool) -> float:
    """From each link's time to that of the slowest hub which cannot be spared.

    The links between hubs have transmitters of their own, and are alike, so none can be spared.
    """
    among_s = [time_s for link, time_s in times_s.items() if joins_hubs(link)]
    hubs = by_hub({link: time_s for link, time_s in times_s.items() if not joins_hubs(link)})
    hubs_s = (sum(own.values()) if shared else max(own.values()) for own in hubs)
    return max([*sorted(hubs_s, reverse=True)[spare:], *among_s], default=0.0)


def least_needed(amounts: Iterable[float], spare: int, default: float) -> float:
    """From what each hub allows to what they allow together."""
    return min(sorted(amounts)[spare:], default=default)
