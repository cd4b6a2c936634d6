"""With several hubs, each has its own links and transmitter, and a round can spare the slowest."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from qbanet.scenario.names import hub_of

_T = TypeVar("_T")


def by_hub(by_link: Mapping[str, _T]) -> list[dict[str, _T]]:
    groups: dict[str, dict[str, _T]] = {}
    for link, value in by_link.items():
        groups.setdefault(hub_of(link), {})[link] = value
    return list(groups.values())


def longest_needed_s(times_s: Mapping[str, float], spare: int, *, shared: bool) -> float:
    """From each link's time to that of the slowest hub which cannot be spared."""
    hubs_s = (sum(own.values()) if shared else max(own.values()) for own in by_hub(times_s))
    return max(sorted(hubs_s, reverse=True)[spare:], default=0.0)


def least_needed(amounts: Iterable[float], spare: int, default: float) -> float:
    """From what each hub allows to what they allow together."""
    return min(sorted(amounts)[spare:], default=default)
