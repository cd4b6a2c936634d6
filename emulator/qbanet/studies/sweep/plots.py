"""One figure of a sweep against its varied keys."""

import math
from collections import defaultdict
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from qbanet.studies.output import COLOURS, MORE_COLOURS, label, lettering
from qbanet.studies.sweep.grid import Grid
from qbanet.studies.sweep.rows import FIGURES
from qbanet.studies.sweep.summary import Point, Summary

MOST_CURVES = 21
MOST_PANELS = 12

_LEGEND_LINE_INCHES = 0.2
_COLOURS = (*COLOURS, *MORE_COLOURS)
_MARKERS = "os^Dv<>"
_STYLES = ("-", "--", ":")
_HALO: dict[str, Any] = {"marker": "o", "ms": 12, "mfc": "none", "ls": "", "mew": 1.2}
_HALOS = {"violated": "#c00000", "incomplete": "0.45"}

_Panel = dict[int, list[tuple[int, Point]]]  # For each curve, its points with their places.


class Layout:
    """The first key with numbers goes across. The next gives the curves, and the rest panels."""

    def __init__(self, grid: Grid) -> None:
        varying = [n for n, axis in enumerate(grid.axes) if len(axis.values) > 1] or [0]
        self.across = next((n for n in varying if grid.axes[n].is_numeric), varying[0])
        others = [n for n in varying if n != self.across]
        self.curves, self.panels = others[0] if others else None, others[1:]
        curves = 1 if self.curves is None else len(grid.axes[self.curves].values)
        panels = math.prod(len(grid.axes[n].values) for n in self.panels)
        self.fits = curves <= MOST_CURVES and panels <= MOST_PANELS


def draw(summary: Summary, name: str) -> Figure:
    grid, layout = summary.grid, Layout(summary.grid)
    panels: dict[str, _Panel] = defaultdict(lambda: defaultdict(list))
    labels = [axis.labels for axis in grid.axes]
    for point in summary.points:
        places = grid.places(point.number)
        title = "\n".join(
            f"{grid.axes[n].key} = {lettering(labels[n][places[n]])}" for n in layout.panels
        )
        curve = 0 if layout.curves is None else places[layout.curves]
        panels[title][curve].append((places[layout.across], point))

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    lines = math.ceil(len(panels) / columns)
    figure = Figure((2 + 3.4 * columns, 0.8 + 3 * lines), layout="constrained")
    grid_of_axes = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    for spare in grid_of_axes[len(panels) :]:
        spare.remove()
    means = [p.estimates[name].mean for p in summary.points if name in p.estimates]
    is_wide = bool(means) and 0 < 20 * min(means) < max(means)
    axis = grid.axes[layout.across]
    xs: list[Any] = axis.labels if axis.is_numeric else list(range(len(axis.values)))
    for number, (axes, (title, curves)) in enumerate(
        zip(grid_of_axes, panels.items(), strict=False)
    ):
        for curve, points in curves.items():
            # Without a line to follow, marks at one place would hide each other.
            shift = 0 if axis.is_numeric else 0.5 * ((curve + 0.5) / len(curves) - 0.5)
            placed = sorted(((xs[at] + shift, point) for at, point in points), key=lambda p: p[0])
            _plot(axes, placed, name, _look(curve, joined=axis.is_numeric))
        axes.update_datalim([(x, 1) for x in xs], updatey=False)  # Points with no value too.
        if not axis.is_numeric:
            turned: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(xs) > 4 else {}
            axes.set_xticks(xs, list(map(lettering, axis.labels)), parse_math=False, **turned)
            axes.set_xlim(-0.5, len(xs) - 0.5)
        elif axis.logarithmic or 0 < 100 * min(xs) <= max(xs):
            axes.set_xscale("log")
        elif all(x == int(x) for x in xs):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if not means:
            axes.text(0.5, 0.5, "no run has this figure", transform=axes.transAxes, ha="center")
        label(axes, axis.key, "" if number % columns else FIGURES[name], title)
    if is_wide:
        grid_of_axes[0].set_yscale("log")
    elif means:
        grid_of_axes[0].set_ylim(0, 1.04 * grid_of_axes[0].get_ylim()[1])
    _add_legend(figure, summary, layout)
    return figure


def _look(curve: int, *, joined: bool) -> dict[str, Any]:
    style, place = divmod(curve, len(_COLOURS))
    line = _STYLES[style] if joined else ""
    fill = ("full", "none", "left")[style]
    return {"color": _COLOURS[place], "marker": _MARKERS[place], "ls": line, "fillstyle": fill}


def _plot(axes: Axes, points: list[tuple[float, Point]], name: str, look: dict[str, Any]) -> None:
    found = [point.estimates.get(name) for _, point in points]
    means = [each.mean if each else math.nan for each in found]  # A gap, where there is none.
    margins = [each.margin if each and each.margin is not None else math.nan for each in found]
    axes.errorbar([x for x, _ in points], means, margins, ms=4, lw=1.3, capsize=3, **look)
    for verdict, colour in _HALOS.items():
        marked = [(x, y) for (x, p), y in zip(points, means, strict=True) if p.verdicts[verdict]]
        if marked:
            axes.plot(*zip(*marked, strict=True), color=colour, **_HALO)
        # A point that has no value gets its halo at the top edge, or the failure would not show.
        if unplaced := [x for x, y in marked if math.isnan(y)]:
            edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(unplaced, [1] * len(unplaced), color=colour, **edge, **_HALO)


def _add_legend(figure: Figure, summary: Summary, layout: Layout) -> None:
    grid, handles, title = summary.grid, [], None
    if layout.curves is not None:
        axis, joined = grid.axes[layout.curves], grid.axes[layout.across].is_numeric
        title = axis.key
        for curve, value in enumerate(axis.labels):
            text = lettering(value).replace("$", r"\$")
            handles.append(Line2D([], [], ms=4, label=text, **_look(curve, joined=joined)))
    for verdict, colour in _HALOS.items():
        if any(point.verdicts[verdict] for point in summary.points):
            handles.append(Line2D([], [], color=colour, label=f"a run was {verdict}", **_HALO))
    for columns in range(min(len(handles), 4), 0, -1):  # As many as fit the figure's width.
        look: dict[str, Any] = {"ncols": columns, "frameon": False}
        legend = figure.legend(handles=handles, title=title, loc="outside upper center", **look)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            more_lines = (len(handles) - 1) // columns
            figure.set_figheight(figure.get_figheight() + _LEGEND_LINE_INCHES * more_lines)
            break
        legend.remove()
