"""A measured table of loss against time."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile
from statistics import median_low

from qba_physics.errors import ParameterError
from qba_physics.orbits import cells
from qba_physics.orbits.text import read_text

_DAY_S = 86_400
_DELIMITERS = "\t;,| "
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # Not a spreadsheet's error, such as #REF!.
_GAP_STEPS = 10
_HEADER_ROWS = 50
_UNIX_TIMES_S = (1e9, 1e11)
_SERIAL_DAYS = (30_000, 80_000)
_SERIAL_DAY_OF_1970 = 25_569
_NO_SIGNAL = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
_TIME_WORDS = {"t", "time", "timestamp", "datetime", "date", "utc", "elapsed"}
_LOSS_WORDS = {"loss", "attenuation", "db"}
_UNITS_S = (
    dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("ms", "milliseconds"), 1e-3)
    | dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
    | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
    | dict.fromkeys(("d", "days"), float(_DAY_S))
)
_CLOCK_FORMAT = re.compile(r"(utc|[-ymdhs:/. ])*")
_SUFFIXED = re.compile(r"(.*\d) ?([a-z]+)")

_Rows = dict[int, list[str]]  # By line.


@dataclass(frozen=True)
class LossTable:
    steps: list[tuple[float, float, float]]
    """From when, until when, and the loss in dB. At other times there is no link."""
    first_s: float
    dated: bool
    """Whether times are Unix time. Otherwise they count from the run's start."""


@dataclass(frozen=True)
class _Columns:
    time: list[int]
    """One column, or a date and a clock."""
    loss: int
    time_words: frozenset[str] = frozenset()


def read_loss_table(path: str) -> LossTable:
    """Read a CSV file, or raise ParameterError."""
    text = read_text("loss_file", path)
    try:
        return parse(text)
    except (ValueError, csv.Error) as error:
        raise ParameterError("loss_file", f"{path}: {error}") from None


def parse(text: str) -> LossTable:
    columns, rows = _with_units(*_table(text))
    if len(rows) < 2:
        raise ValueError("it needs at least two rows of time and loss")
    lines = list(rows)
    times = [" ".join(row[column] for column in columns.time).strip() for row in rows.values()]
    times = list(map(cells.with_numbered_month, times))
    losses = [re.sub(r"(?i) ?db$", "", row[columns.loss]) for row in rows.values()]

    def each(values: list[str], read: Callable[[str], float]) -> list[float]:
        numbers = []
        for line, value in zip(lines, values, strict=True):
            try:
                numbers.append(read(value))
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
        return numbers

    mark = _decimal_mark(losses, times)
    losses_db = each(
        losses, lambda cell: math.inf if cell.lower() in _NO_SIGNAL else cells.number(cell, mark)
    )
    known = {line: db for line, db in zip(lines, losses_db, strict=True) if db != math.inf}
    if known and min(known.values()) < 0 < max(known.values()):
        line = min(known, key=known.__getitem__)
        raise ValueError(f"line {line}: the loss {known[line]:g} is negative, and others are not")

    if dated := cells.is_date(times[0]):
        day_first = cells.day_comes_first(times)
        times_s = each(times, lambda cell: cells.unix_s(cell, day_first))
    elif cells.is_clock(times[0]):
        times_s = _past_midnight(each(times, _clock_s))
    else:
        times_s, dated = _seconds(each(times, lambda cell: cells.number(cell, mark)), columns)
    if not dated and (earliest_s := min(times_s)) < 0:  # As in a table centred on the peak.
        times_s = [time_s - earliest_s for time_s in times_s]
    samples = sorted(zip(times_s, lines, map(abs, losses_db), strict=True))
    return LossTable(_steps(samples), samples[0][0], dated)


def _table(text: str) -> tuple[_Columns, _Rows]:
    """Find the delimiter and the columns. Return those and the rows of data, by line."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        for line, header in islice(rows, _HEADER_ROWS):
            if columns := _named_columns(line, header):
                return columns, _evened((pair for pair in rows if pair[1] != header), len(header))
    for delimiter in _DELIMITERS:  # With no header there must be just two columns.
        _, first = next(_rows(text, delimiter), (0, [""]))
        if len(first) == 2 and all(re.match(r"[-+.]?\d", cell) for cell in first):
            return _commented_columns(text, delimiter), _evened(_rows(text, delimiter), 2)
    raise ValueError(
        "no header names a column of time and one of loss in dB, such as time_s,loss_db"
    )


def _with_units(columns: _Columns, rows: _Rows) -> tuple[_Columns, _Rows]:
    """Take the time's unit from a row of units under the header, or from the cells."""
    column, units = columns.time[-1], set()
    for line, row in list(islice(rows.items(), 1)):
        unit, loss_unit = (row[i].strip("[]()").lower() for i in (column, columns.loss))
        if loss_unit in ("db", "-", "") and (unit in _UNITS_S or _CLOCK_FORMAT.fullmatch(unit)):
            units.add(unit)
            del rows[line]
    suffixes = [_SUFFIXED.fullmatch(row[column]) for row in rows.values()]
    if all(match and match[2] in _UNITS_S for match in suffixes):
        for row, match in zip(rows.values(), filter(None, suffixes), strict=True):
            row[column] = match[1]
            units.add(match[2])
    words = columns.time_words | units
    if len({_UNITS_S[word] for word in words & _UNITS_S.keys()}) > 1 and units:
        raise ValueError(
            f"its times are in {' and '.join(sorted(words & _UNITS_S.keys()))}; use one"
        )
    return replace(columns, time_words=words), rows


def _named_columns(line: int, row: list[str]) -> _Columns | None:
    if any(re.fullmatch(r"[-+.,:\d]+", cell) for cell in row):
        return None
    names = [
        frozenset(re.findall("[a-z]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", cell).lower()))
        for cell in row
    ]
    losses = [i for i, words in enumerate(names) if words & _LOSS_WORDS]
    losses = [i for i in losses if names[i] & (_LOSS_WORDS - {"db"})] or losses
    times = [i for i, words in enumerate(names) if words & _TIME_WORDS and i not in losses]
    times = times or [i for i, words in enumerate(names) if words and words <= _UNITS_S.keys()]
    if not (times and losses) or any(re.search(r"\t|;", cell) for cell in row):
        return None
    if len(losses) > 1:
        both = " and ".join(repr(row[i]) for i in losses[:2])
        raise ValueError(f"line {line}: {both} both look like the loss; keep one")
    dates = [i for i in times if names[i] - {"utc"} == {"date"}]
    time = [*dates[:1], *[i for i in times if i not in dates][:1]]
    return _Columns(time, losses[0], names[time[-1]])


def _commented_columns(text: str, delimiter: str) -> _Columns:
    """Time, then loss, unless the last comment above the data names the two, as numpy writes it."""
    comments = list(takewhile(_COMMENT.match, text.split("\n", _HEADER_ROWS)))
    for _, header in _rows("".join(comments[-1:]).lstrip("# "), delimiter):
        if len(header) == 2 and (columns := _named_columns(len(comments), header)):
            return columns
    return _Columns([0], 1)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        if any(tidy := list(map(cells.tidy, row))) and not _COMMENT.match(tidy[0]):
            yield reader.line_num, tidy


def _evened(rows: Iterable[tuple[int, list[str]]], width: int) -> _Rows:
    evened = {}
    for line, row in rows:
        if any(row[width:]):
            raise ValueError(
                f"line {line} has {len(row)} cells, not {width}; "
                "a number with a comma in it needs quotes"
            )
        evened[line] = row + [""] * (width - len(row))
    return evened


def _decimal_mark(losses: list[str], times: list[str]) -> str:
    """No loss reaches 1000 dB, so a mark in a loss is the decimal one."""
    if mark := re.search("[.,]", "".join(losses)):
        return mark[0]
    marked = [cell for cell in times if re.fullmatch(r"[-+\d]*[.,][\d.,]*", cell)]
    for cell in marked:
        if not re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", cell):
            return max(".,", key=cell.rfind)
    if marked:
        raise ValueError(f"{marked[0]!r} may have decimals or thousands; write it without grouping")
    return "."


def _clock_s(cell: str) -> float:
    if cell.count(":") == 1 and not cell.lower().endswith("m"):
        raise ValueError(f"{cell[:40]!r} may be hours or minutes; write it as 14:05:30")
    return cells.clock_s(cell)


def _past_midnight(times_s: list[float]) -> list[float]:
    days, counted = 0, times_s[:1]
    for before_s, time_s in pairwise(times_s):
        days += before_s - time_s > _DAY_S / 2
        counted.append(time_s + days * _DAY_S)
    return counted


def _seconds(numbers: list[float], columns: _Columns) -> tuple[list[float], bool]:
    """Return the times in seconds, and whether they are Unix time."""
    units_s = [_UNITS_S[word] for word in sorted(columns.time_words) if word in _UNITS_S]
    low, high = min(numbers), max(numbers)
    # A spreadsheet keeps a date as days since 1900, and shows that once its format is lost.
    if not units_s and _SERIAL_DAYS[0] < low and high < min(low + 32, _SERIAL_DAYS[1]):
        if not columns.time_words & {"date", "datetime", "utc"}:
            raise ValueError(
                f"{low:g} may be seconds or a spreadsheet's date; name the column time_s or date"
            )
        return [round((days - _SERIAL_DAY_OF_1970) * _DAY_S, 3) for days in numbers], True
    unit_s = units_s[0] if units_s else 1.0
    if max(high, -low) * unit_s > _UNIX_TIMES_S[1]:
        raise ValueError(f"{high:g} is too large for a time; for milliseconds, name it time_ms")
    return [number * unit_s for number in numbers], low * unit_s > _UNIX_TIMES_S[0]


def _steps(samples: list[tuple[float, int, float]]) -> list[tuple[float, float, float]]:
    """A row holds until the next one, or for one usual step if the table breaks off there."""
    for (time_s, line, _), (next_s, next_line, _) in pairwise(samples):
        if time_s == next_s:
            raise ValueError(
                f"lines {line} and {next_line} have the same time; "
                "if a spreadsheet dropped the seconds, show them and save again"
            )
    lengths_s = [after[0] - before[0] for before, after in pairwise(samples)]
    usual_s = median_low(lengths_s)
    ends_s = [after[0] for after in samples[1:]] + [math.inf]
    return [
        (from_s, to_s if to_s - from_s <= _GAP_STEPS * usual_s else from_s + usual_s, loss_db)
        for (from_s, _, loss_db), to_s in zip(samples, ends_s, strict=True)
        if loss_db != math.inf
    ]
