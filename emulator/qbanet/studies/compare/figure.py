"""The paper's figure 2 with measured points on its curves, and the measured rates beside it."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from qbanet.studies.compare.measure import Row
from qbanet.studies.compare.remarks import curves
from qbanet.studies.compare.table import figure as written
from qbanet.studies.output import COLOURS, label
from qbanet.text import printable

_FAULTY = "Faulty players, with the fewest players that tolerate them"


def draw(rows: Sequence[Row]) -> Figure:
    figure = Figure((11, 4.8), layout="constrained")
    counts, rates = figure.subplots(1, 2)
    handles = []
    # As in the paper, a protocol with no formula has no curve.
    drawn = {name: curve for name, curve in curves(rows).items() if curve[0].count_formula}
    for (name, curve), colour, marker in zip(drawn.items(), cycle(COLOURS), cycle("^sD")):
        style: dict[str, Any] = {"color": colour, "marker": marker}
        handles.append(Line2D([], [], label=printable(name).replace("$", r"\$"), **style))
        _plot(counts, curve, "count_formula", "count", "-", style)
        _name_end(counts, curve[-1].tolerate, curve[-1].count_formula, "")
        if (tags := curve[-1].tags_formula) and tags != curve[-1].count_formula:
            _plot(counts, curve, "tags_formula", "tags", "--", style)
            _name_end(counts, curve[-1].tolerate, tags, " tags")
        _plot(rates, curve, "ceiling_per_s", "rounds_per_s", "-", style)
    handles += [
        Line2D([], [], color="0.3", ls="", marker="o", label="points are measured"),
        Line2D([], [], color="0.3", label="lines are formulas"),
        Line2D([], [], color="0.3", ls="--", label="tags, with batched frames"),
    ]
    label(counts, _FAULTY, "Sessions or messages a round", "(a) The paper's figure 2")
    label(rates, _FAULTY, "Rounds a second", "(b) On the same links, with one-time tags")
    most = rows[-1].tolerate
    for axes, margin in ((counts, 0.2 * most), (rates, 0)):
        axes.set(yscale="log", xlim=(0.6, most + 0.4 + margin))
        axes.set_xticks(
            [f for f in MaxNLocator(integer=True).tick_values(0, most) if 0 < f <= most]
        )
    figure.legend(handles=handles, loc="outside upper center", ncols=6, frameon=False)
    return figure


def _plot(
    axes: Axes, curve: Sequence[Row], formula: str, measured: str, line: str, style: dict[str, Any]
) -> None:
    for key, looks in ((formula, {"ls": line, "marker": ""}), (measured, {"ls": ""})):
        points = {row.tolerate: float(value) for row in curve if (value := getattr(row, key))}
        axes.plot(list(points), list(points.values()))[0].set(**style | looks)


def _name_end(axes: Axes, tolerate: int, value: int | None, unit: str) -> None:
    at = (tolerate, float(value or 1))
    axes.annotate(written(value) + unit, at, (8, 0), textcoords="offset points", va="center")
