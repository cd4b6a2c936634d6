"""A window of satellite passes: when each link is up, and how many agreements that pays for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import msgspec
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from qba_core.plan import LINK
from qba_physics.parameters import Link
from qbanet.planning.blueprint import build_blueprint
from qbanet.planning.contact import NoContactError, contact_of
from qbanet.planning.forecast import Forecast
from qbanet.planning.yields import LinkYield, link_yields, warnings_of
from qbanet.scenario import Scenario
from qbanet.verdict.counts import tag_assumptions
from qbanet.verdict.links import LinkStatistics, link_title
from qbanet.verdict.sky import assumptions, common_view_s, daylight_key_share
from qbanet.verdict.window import count_in_words, per_day

_NOTE = (
    "With passes, a link's loss is that of its best moment, and its rates are means over the "
    "window. Its source and key for each pulse are those of its best block, or moment."
)


@dataclass(frozen=True)
class Window:
    yielded: dict[str, LinkYield]
    links: dict[str, LinkStatistics]
    length_s: float
    agreements: int = 0
    unbounded_agreements: int = 0
    relayed_rounds: int = 0
    contact_notes: list[str] = field(default_factory=list)

    @property
    def start(self) -> datetime | None:
        return next(filter(None, (each.start for each in self.yielded.values())), None)

    @property
    def notes(self) -> list[str]:
        assumed = assumptions(self.links, self.agreements, self.relayed_rounds)
        return [*assumed, *self.contact_notes, _NOTE, *warnings_of(self.yielded)]

    def totals(self) -> dict[str, float | None]:
        return {
            "agreements_in_window": self.agreements,
            "agreements_per_day": per_day(self.agreements, self.length_s),
            "unbounded_agreements_in_window": self.unbounded_agreements,
            "unbounded_agreements_per_day": per_day(self.unbounded_agreements, self.length_s),
            "daylight_key_share": daylight_key_share(self.links.values()),
            "relayed_rounds": self.relayed_rounds,
        }

    def as_json(self) -> dict[str, Any]:
        return {
            "start_utc": self.start and self.start.isoformat(),
            "window_s": self.length_s,
            "passes": {
                player: msgspec.to_builtins(each.passes)
                for player, each in self.yielded.items()
                if each.passes is not None
            },
            "skies": {
                p: msgspec.to_builtins(link.sky) for p, link in self.links.items() if link.sky
            },
        }

    def tables(self) -> Iterator[RenderableType]:
        start = self.start
        table = Table("Link", "Rises (UTC)" if start else "Rises (s)", box=box.SIMPLE_HEAD)
        table.show_edge = table.pad_edge = False
        for heading in ("Lasts (s)", "Peak (°)", "Least loss (dB)", "Key (bit)"):
            table.add_column(heading, justify="right")
        passes = [(p, player) for player, each in self.yielded.items() for p in each.passes or ()]
        for each, player in sorted(passes, key=lambda pair: pair[0].start_s):
            rises = start and start + timedelta(seconds=each.start_s)
            table.add_row(
                Text(link_title(player, self.links[player])),
                f"{rises:%Y-%m-%d %H:%M:%S}" if rises else f"{each.start_s:,.0f}",
                f"{each.end_s - each.start_s:,.0f}",
                "-" if each.peak_elevation_deg is None else f"{each.peak_elevation_deg:.1f}",
                f"{each.least_loss_db:.1f}",
                f"{each.key_bits:,}",
            )
        if passes:
            yield table
        line = f"These links allow at most {count_in_words(self.agreements, self.length_s)}."
        if self.unbounded_agreements > 1.01 * self.agreements:
            line += (
                " Full pools lose key: a larger link.pool_bits would allow up to "
                f"{self.unbounded_agreements:,}."
            )
        yield Text(line, style="bold")


def window_of(scenario: Scenario, links: Mapping[str, Link]) -> Window | None:
    """Return None unless a link has passes. Rounds cost what they do in a run."""
    if not any(link.has_passes for link in links.values()):
        return None
    yielded, length_s = link_yields(scenario, links), scenario.link.window_s
    found = {player: each.statistics(scenario.link_of(player)) for player, each in yielded.items()}
    if not all(each.budget.key_bits_per_s for each in yielded.values()):
        return Window(yielded, found, length_s)
    try:
        blueprint = build_blueprint(
            msgspec.structs.replace(scenario, nodes={}, whole_window=False), "sim"
        )
    except NoContactError as error:
        return Window(yielded, found, length_s, contact_notes=[str(error)])
    supply = blueprint.roles[LINK].supply
    assert supply is not None
    schedules = {player: steps for player, steps in supply.schedules.items() if steps}
    plan, contact = blueprint.plan, contact_of(scenario)
    foretold = Forecast(plan, schedules, supply.releases, length_s, contact.pace(plan))
    return Window(
        yielded,
        found,
        length_s,
        agreements=foretold.most_rounds(),
        unbounded_agreements=foretold.most_rounds(bounded=False),
        relayed_rounds=foretold.rounds_outside(common_view_s(found.values()) or []),
        contact_notes=[*contact.warnings, *tag_assumptions(blueprint.setup)],
    )
