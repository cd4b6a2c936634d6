"""Two-line elements, checked. The propagator itself accepts almost anything."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from qba_physics.errors import ParameterError
from qba_physics.orbits.text import read_text
from qba_physics.parameters import Link

_LINE_LENGTH = 69
_ANGLE = r"[ \d]{2}\d\.\d{4}"
_EXPONENTIAL = r"[ +-][ \d]{5}[ +-]\d"
# The fields that the orbit depends on: name, first column (from 1), last column, pattern.
_FIELDS = (
    (
        ("epoch", 19, 32, r"\d\d[ \d]{2}\d\.\d{8}"),
        ("first derivative of the mean motion", 34, 43, r"[ 0+-]\.\d{8}"),
        ("second derivative of the mean motion", 45, 52, _EXPONENTIAL),
        ("drag term", 54, 61, _EXPONENTIAL),
    ),
    (
        ("inclination", 9, 16, _ANGLE),
        ("right ascension", 18, 25, _ANGLE),
        ("eccentricity", 27, 33, r"[ \d]{6}\d"),
        ("argument of perigee", 35, 42, _ANGLE),
        ("mean anomaly", 44, 51, _ANGLE),
        ("mean motion", 53, 63, r"[ \d]\d\.\d{8}"),
    ),
)


@dataclass(frozen=True)
class Elements:
    lines: tuple[str, str]
    epoch: datetime


def elements_of(link: Link) -> Elements:
    """Return the link's elements, or raise ParameterError."""
    key, where = ("tle", "") if link.tle_file is None else ("tle_file", f"{link.tle_file}: ")
    text = link.tle or "" if link.tle_file is None else read_text(key, link.tle_file)
    try:
        return parse(text)
    except ValueError as error:
        raise ParameterError(key, f"{where}{error}") from None


def parse(text: str) -> Elements:
    """Read one satellite's two lines, with or without a name. Raise ValueError."""
    lines = [line.replace("\xa0", " ").strip() for line in text.lstrip("\ufeff").splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if (satellites := sum(line.startswith("1 ") and len(line) > 60 for line in lines)) > 1:
        raise ValueError(f"it holds {satellites} sets of elements; keep one")
    if len(lines) not in (2, 3):
        hint = "; a path goes in tle_file" if len(lines) == 1 and len(lines[0].split()) < 3 else ""
        raise ValueError(f"expected two lines, or three with a name, not {len(lines)}{hint}")
    first, second = lines[-2:]
    _check_line(1, first)
    _check_line(2, second)
    if first[2:7] != second[2:7]:
        raise ValueError(f"line 1 is for satellite {first[2:7]}, and line 2 for {second[2:7]}")
    year, day = int(first[18:20]), float(first[20:32])
    if not 1 <= day < 367:
        raise ValueError(f"line 1 puts the epoch on day {day:g} of the year")
    if float(second[8:16]) > 180 or float(second[52:63]) == 0:
        raise ValueError("line 2 needs an inclination up to 180 and a mean motion above 0")
    new_year = datetime(year + (2000 if year < 57 else 1900), 1, 1, tzinfo=UTC)
    return Elements((first, second), new_year + timedelta(days=day - 1))


def _check_line(number: int, line: str) -> None:
    if not line.startswith(f"{number} "):
        raise ValueError(f"line {number} must begin with '{number} ', not {line[:12]!r}")
    if not line.isascii():
        odd = next(character for character in line if not character.isascii())
        raise ValueError(f"line {number} has {odd!r} in column {line.index(odd) + 1}")
    if len(line) != _LINE_LENGTH:
        raise ValueError(
            f"line {number} has {len(line)} characters, not {_LINE_LENGTH}; "
            "its columns are fixed, so every space counts"
        )
    total = sum(int(c) if c.isdigit() else c == "-" for c in line[:-1]) % 10
    if line[-1] != str(total):
        raise ValueError(f"line {number} ends in the checksum {line[-1]!r}, but sums to {total}")
    for name, first, last, pattern in _FIELDS[number - 1]:
        if not re.fullmatch(pattern, field := line[first - 1 : last]):
            raise ValueError(f"line {number} has {field!r} for the {name} (columns {first}-{last})")
