"""Writing tables as CSV, and plots as pictures."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Row = Mapping[str, object]

COLOURS = ("#0072b2", "#d55e00", "#009e73")
MORE_COLOURS = ("#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""From the palette of Okabe and Ito, which colour-blind readers can tell apart."""

# What a spreadsheet would take for a formula, or for a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\t\r]|\s*[-=+@\uff0b\uff0d\uff1d\uff20]|\s*[$(.]*\d[-\d\s.,:/%e+)]*$|\s*(true|false)\s*$",
    re.IGNORECASE,
)
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class CsvWriter:
    """Text stays text when a spreadsheet opens the file: if need be, it gets an apostrophe."""

    def __init__(self, file: TextIO, columns: Iterable[str]) -> None:
        self._file, self._columns = file, list(columns)
        # A cell is quoted if it has a character of the line's ending, so `write` trims that.
        self._writer = csv.writer(self, lineterminator="\r\n")
        self._writer.writerow(map(_cell, self._columns))

    def add(self, row: Row) -> None:
        self._writer.writerow([_cell(row.get(column)) for column in self._columns])

    def write(self, line: str) -> None:
        self._file.write(line.removesuffix("\r\n") + "\n")


def write_csv(path: Path, rows: Sequence[Row]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = CsvWriter(file, rows[0])
        for row in rows:
            writer.add(row)
    return path


def write_pictures(
    stem: Path, figure: "Figure", formats: Iterable[str] = ("png", "svg"), dpi: int = 110
) -> list[Path]:
    """The same figure always gives the same files, and a PDF has the fonts that journals take."""
    from matplotlib import rc_context

    paths = [stem.with_name(f"{stem.name}.{kind}") for kind in formats]
    with rc_context({"svg.hashsalt": "qbanet", "pdf.fonttype": 42}):
        for path in paths:
            figure.savefig(path, dpi=dpi, metadata=_UNDATED.get(path.suffix[1:]))
            figure.set_layout_engine("none")  # It is laid out now, which is half of the work.
    return paths


def gapped(rates: Sequence[float]) -> list[float]:
    """Leave out the zeros, so that a curve on a logarithmic axis ends where its key does."""
    return [rate or math.nan for rate in rates]


def label(axes: "Axes", x: str, y: str, title: str = "") -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y)
    axes.set_title(title, loc="left", fontsize=11, parse_math=False)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)


def lettering(value: object, most: int = 24) -> str:
    """A user's value for a plot. The font has few scripts, so others appear as escapes."""
    text = f"{value:.6g}" if isinstance(value, float) else ascii(str(value))[1:-1]
    return text if len(text) <= most else f"…{text[1 - most :]}"


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value
