"""What a count of agreements owes to daylight, and to a relay between the stations and the hub."""

from collections.abc import Iterable, Mapping
from itertools import accumulate

from qba_physics import spans
from qba_physics.spans import Spans
from qbanet.scenario.names import hub_of
from qbanet.verdict.links import LinkStatistics

STEADY_STATE = (
    "A link of fixed geometry is in steady state: its key flows at the mean rate, with no wait "
    "for a first block."
)


def common_view_s(links: Iterable[LinkStatistics]) -> Spans | None:
    """When every station sees the hub; None if no link has passes."""
    views_s = [link.sky.in_view_s for link in links if link.sky]
    return spans.common(views_s) if views_s else None


def daylight_key_share(links: Iterable[LinkStatistics]) -> float | None:
    """Of the key on offer in the passes for which the Sun's place is known, if there is any."""
    known = [p for link in links for p in link.passes or () if p.daylight_key_bits is not None]
    key_bits = sum(each.key_bits for each in known)
    return sum(each.daylight_key_bits or 0 for each in known) / key_bits if key_bits else None


def assumptions(
    links: Mapping[str, LinkStatistics], rounds: int, relayed_rounds: int | None
) -> list[str]:
    skies = [link.sky for link in links.values() if link.sky]
    steady = [STEADY_STATE] if any(map(_is_steady, links.values())) else []
    if not skies:
        return steady
    lines, has_hubs = [], any(map(hub_of, links))
    if share := daylight_key_share(links.values()):
        lines.append(
            f"{_percent(share)} of the passes' key comes from daylight, with no added noise. "
            "Set link.max_sun_elevation_deg for a link that works only at night."
        )
    elif share == 0:
        lines.append("None of the passes' key comes from daylight.")
    if any(sky.daylight_s is None for sky in skies):
        lines.append("A loss file with no place or no date cannot tell day from night.")
    if clouded := sum(sky.clouded_passes for sky in skies):
        lines.append(f"Cloud takes {clouded:,} of the stations' passes.")
    if relayed_rounds:
        lines.append(
            f"{relayed_rounds:,} of {rounds:,} rounds need a relay to the CA, because a station "
            "cannot see it."
        )
        if any(sky.ca_contact == "relay" for sky in skies) and not has_hubs:
            lines[-1] += ' Set link.ca_contact = "direct" to do without one.'
    elif rounds and relayed_rounds == 0:
        lines.append("No round needs a relay to the CA.")
    passing = [link for link in links.values() if link.sky]
    if skies[0].transmitter == "parallel" and (at_once := _most_at_once(passing)) > 1:
        takers = "links" if has_hubs else "stations"
        lines.append(
            f"Up to {at_once} {takers} get key at once, each from a transmitter of its own. "
            'Set link.transmitter = "shared" for a satellite that has only one.'
        )
    if any(link.pass_is_one_block for link in passing):
        lines.append("Each pass is one block, whose key comes when it ends.")
    if any(not link.pass_is_one_block and link.fidelity == "rate" for link in passing):
        lines.append("Key flows through a pass as if each moment's loss were steady.")
    if skipped_s := skies[0].skipped_s:
        lines.append(f"The run skipped the {skipped_s:,.0f} s before its first key.")
    return lines + steady


def _most_at_once(links: Iterable[LinkStatistics]) -> int:
    passes = [each for link in links for each in link.passes or () if each.key_bits]
    changes = sorted(edge for each in passes for edge in ((each.start_s, 1), (each.end_s, -1)))
    return max(accumulate(change for _, change in changes), default=0)


def _is_steady(link: LinkStatistics) -> bool:
    return link.kgp != "etsi014" and link.fidelity == "rate" and link.passes is None


class Relays:
    """Counts the rounds during which some station could not see the hub."""

    def __init__(self, links: Mapping[str, LinkStatistics]) -> None:
        self._view_s = common_view_s(links.values())
        self._opened_s: dict[int, float] = {}
        self._relayed = 0
        self.offset_s = 0.0  # From the log's clock to the window's.

    @property
    def rounds(self) -> int | None:
        return None if self._view_s is None else self._relayed

    def opened(self, round: int, time_s: float) -> None:
        if self._view_s is not None:
            self._opened_s[round] = time_s + self.offset_s

    def closed(self, round: int, time_s: float) -> None:
        if (from_s := self._opened_s.pop(round, None)) is not None:
            self._relayed += not spans.covers(self._view_s or [], from_s, time_s + self.offset_s)


def _percent(share: float) -> str:
    return "Under 1%" if share < 0.01 else f"{share:.0%}"
