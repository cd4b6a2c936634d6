"""What a sweep's rows add up to: for each point, a mean and its interval over the seeds."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

from qbanet.errors import ScenarioError, suggestion
from qbanet.studies.sweep.grid import Grid
from qbanet.studies.sweep.rows import CRASHED, FIGURES, IMPOSSIBLE, Row
from qbanet.verdict.rate import ON_STORED_KEY

CONFIDENCE = 0.95

_USUAL_FIGURES = (
    "sustained_per_s",
    "agreements_in_window",
    "latency_median_s",
    "key_bits_per_round",
)
_MOST_REMARKS = 200
_WITHOUT_NUMBERS = str.maketrans("", "", "0123456789.,")


class Estimate(NamedTuple):
    mean: float
    margin: float | None  # Half of the interval; None from one run.
    runs: int

    def __str__(self) -> str:
        return _number(self.mean, 3) + (f" ± {_number(self.margin, 2)}" if self.margin else "")


@dataclass(slots=True)
class Point:
    number: int
    verdicts: Counter[str]
    limits: Counter[str]
    estimates: dict[str, Estimate]


@dataclass
class Remark:
    """A cause, warning or assumption, and the first run that it came from."""

    kind: str
    text: str
    where: str
    replay: str
    runs: int = 0
    varies: bool = False  # Whether the others have other numbers.

    @property
    def is_cause(self) -> bool:
        return self.kind not in ("warning", "assumed")

    def in_words(self, all_runs: int) -> str:
        others = f" (and {self.runs - 1:,} like it)" if self.runs > 1 else ""
        is_general = self.runs == all_runs and not self.varies
        where = "in every run" if is_general else f"at {self.where}{others}"
        return f"{self.kind.capitalize()} {where}: {self.text}"


@dataclass
class Summary:
    grid: Grid
    figures: list[str]
    points: list[Point] = field(default_factory=list)
    verdicts: Counter[str] = field(default_factory=Counter)
    remarks: dict[tuple[str, str], Remark] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # On where the rows came from.

    @property
    def totals(self) -> str:
        runs = self.verdicts.total()
        counts = ", ".join(f"{n:,} {verdict}" for verdict, n in self.verdicts.most_common())
        return f"{runs:,} run{'s' * (runs != 1)}: {counts}."

    @property
    def method(self) -> str:
        grid, seeds = self.grid, self.grid.seeds
        engine = f"Runs were on the {grid.engine} engine."
        if grid.engine == "sim":
            engine = "Runs were in sim, which adds 5 to 15 µs to each hop and counts no CPU."
        if len(seeds) == 1:
            return f"{engine} One seed gives no confidence interval."
        return (
            f"{engine} A figure is the mean over seeds {seeds[0]} to {seeds[-1]}, with a "
            f"{CONFIDENCE:.0%} confidence interval by Student's t."
        )

    def sorted_remarks(self) -> list[Remark]:
        kinds = ("violated", CRASHED, IMPOSSIBLE, "incomplete", "warning", "assumed")
        return sorted(self.remarks.values(), key=lambda remark: kinds.index(remark.kind))

    def table(self, most_points: int) -> list[list[str]]:
        """The headings, and a line for each of the first points."""
        keys = [axis.key for axis in self.grid.axes]
        lines = [[*keys, *self.figures, "limited_by", "verdicts"]]
        for point in self.points[:most_points]:
            labels = self.grid.labels(point.number).values()
            lines.append(
                [
                    *(
                        f"{label:.6g}" if isinstance(label, float) else str(label)
                        for label in labels
                    ),
                    *(_cell(point, figure) for figure in self.figures),
                    ", ".join(limit for limit, _ in point.limits.most_common()) or "-",
                    ", ".join(f"{n:,} {verdict}" for verdict, n in point.verdicts.most_common()),
                ]
            )
        return lines


def check_figures(grid: Grid, chosen: Sequence[str]) -> None:
    for name in chosen:
        if name not in FIGURES:
            raise ScenarioError(f"There is no figure {name!r} to plot. {suggestion(name, FIGURES)}")
        if any(axis.key == name for axis in grid.axes):
            raise ScenarioError(f"{name} is varied, so plot decided_rounds.")


def summarise(grid: Grid, rows: Iterable[tuple[int, Row]], chosen: Sequence[str]) -> Summary:
    """The rows come point by point. With no figure chosen, it takes the usual ones that apply."""
    summary = Summary(grid, list(dict.fromkeys(chosen or _USUAL_FIGURES)))
    for number, own in groupby(rows, lambda pair: pair[0]):
        point = Point(number, Counter(), Counter(), {})
        samples: dict[str, list[float]] = {name: [] for name in summary.figures}
        for _, row in own:
            point.verdicts[row["verdict"]] += 1
            if row["limited_by"]:
                point.limits[row["limited_by"]] += 1
            for name, values in samples.items():
                if isinstance(row[name], int | float):
                    values.append(row[name])
            _note(summary, row)
        point.estimates = {name: estimate(values) for name, values in samples.items() if values}
        summary.points.append(point)
        summary.verdicts.update(point.verdicts)
    if not chosen:
        summary.figures = [
            name
            for name in summary.figures
            if any(p.estimates[name].mean for p in summary.points if name in p.estimates)
        ]
    return summary


def estimate(values: Sequence[float]) -> Estimate:
    runs, mean = len(values), statistics.fmean(values)
    if runs == 1:
        return Estimate(mean, None, runs)
    if min(values) == max(values):
        return Estimate(values[0], 0.0, runs)
    deviation = math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (runs - 1))
    return Estimate(mean, _students_t(runs - 1) * deviation / math.sqrt(runs), runs)


def _students_t(freedom: int) -> float:
    from scipy.special import stdtrit  # It is slow to import.

    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))


def _note(summary: Summary, row: Row) -> None:
    said: list[tuple[str, Any]] = (
        [] if row["verdict"] == "agreed" else [(row["verdict"], row["reason"])]
    )
    for kind, column in (("warning", "warnings"), ("assumed", "assumptions")):
        said += [(kind, line) for line in (row[column] or "").splitlines()]
    remarks = summary.remarks
    for kind, text in said:
        if text.startswith(ON_STORED_KEY) and "consensus_per_s" not in summary.figures:
            continue  # It is only that figure which misleads.
        # Remarks that differ only in their numbers are one, and violations have room of their own.
        key = kind, text.translate(_WITHOUT_NUMBERS)
        if key not in remarks and len(remarks) < _MOST_REMARKS * (1 + (kind == "violated")):
            keys = [*(axis.key for axis in summary.grid.axes), "seed"]
            where = ", ".join(f"{name} = {row[name]}" for name in keys)
            remarks[key] = Remark(kind, text, where, row["replay"])
        if key in remarks:
            remarks[key].runs += 1
            remarks[key].varies |= text != remarks[key].text


def _cell(point: Point, figure: str) -> str:
    if (found := point.estimates.get(figure)) is None:
        return "-"
    return f"{found} (of {found.runs:,})" if found.runs < point.verdicts.total() else str(found)


def _number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"
