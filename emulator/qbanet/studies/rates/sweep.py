"""The formulas' rates, as one key of a scenario varies."""

from pathlib import Path
from typing import Any

from qbanet.studies.output import COLOURS, gapped, label, lettering, write_csv, write_pictures
from qbanet.studies.rates.summary import Summary
from qbanet.studies.values import Axis

_PLOTTED = {"key_bits_per_s": "Key (bit/s)", "consensus_per_s": "Rounds a second"}


def rows_of(axis: Axis, summaries: list[Summary]) -> list[dict[str, Any]]:
    return [
        {axis.key: value, **summary.totals()}
        for value, summary in zip(axis.labels, summaries, strict=True)
    ]


def write(axis: Axis, rows: list[dict[str, Any]], folder: Path) -> list[Path]:
    """Write the rows as sweep.csv, sweep.png and sweep.svg."""
    from matplotlib.figure import Figure  # A table alone need not wait for matplotlib.

    numeric = axis.is_numeric
    xs: list[Any] = axis.labels if numeric else list(range(len(rows)))
    figure = Figure((10, 4), layout="constrained")
    for axes, (column, name) in zip(figure.subplots(1, 2), _PLOTTED.items(), strict=True):
        rates = [row[column] for row in rows]
        axes.plot(xs, gapped(rates), "o-" if numeric else "o", color=COLOURS[0], ms=4)
        if empty := [x for x, rate in zip(xs, rates, strict=True) if not rate]:
            on_axis = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(empty, [0] * len(empty), "x", c=COLOURS[1], label="no key", **on_axis)
            axes.legend()
        if axis.logarithmic:
            axes.set_xscale("log")
        if not numeric:
            axes.set_xticks(xs, list(map(lettering, axis.labels)), parse_math=False)
        if max(rates) > 20 * min(filter(None, rates), default=0):
            axes.set_yscale("log")
        label(axes, axis.key, name)
    return [write_csv(folder / "sweep.csv", rows), *write_pictures(folder / "sweep", figure)]
