"""One key of a scenario, varied over a range or a list of values."""

import math
from dataclasses import dataclass
from typing import Any

from qbanet.errors import ScenarioError, as_utf8
from qbanet.scenario.reading import Typed, parse_assignment
from qbanet.scenario.writing import inline

MAX_VALUES = 1000
_FORMS = "KEY=START:STOP:COUNT, KEY=START:STOP:COUNT:log or KEY=A,B,C"

Label = int | float | str | None


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[Any]
    logarithmic: bool = False

    @property
    def labels(self) -> list[Label]:
        return list(map(label_of, self.values))

    @property
    def is_numeric(self) -> bool:
        return all(type(label) in (int, float) for label in self.labels)


def label_of(value: Any) -> Label:
    """A value as a cell of a table."""
    plain = value.value if isinstance(value, Typed) else value
    if isinstance(plain, str):
        return as_utf8(plain)
    if plain is None or (isinstance(plain, int | float) and abs(plain) < 1e308):
        return plain
    if isinstance(value, Typed):
        return as_utf8(value.text)
    return getattr(value, "__name__", None) or as_utf8(inline(value))


def parse_axis(option: str, text: str) -> Axis:
    """Read a range, a list with commas, or a TOML array, whose items may be arrays too."""
    key, equals, given = text.partition("=")
    if not (equals and given.strip()):
        raise ScenarioError(f"{option} {text}: expected {_FORMS}.")
    key, whole = parse_assignment(option, text)
    if isinstance(whole.value, list):
        axis = Axis(key, [Typed(inline(item), item) for item in whole.value])
    elif ":" in given and "," not in given and not _names_code(given):
        axis = _range(option, key, given.split(":"))
    else:
        axis = Axis(key, _typed(option, key, given.split(",")))
    check_count(option, key, len(axis.values))
    return axis


def check_count(option: str, key: str, count: int) -> None:
    if not 1 <= count <= MAX_VALUES:
        raise ScenarioError(f"{option} {key}: a sweep has 1 to {MAX_VALUES} values, not {count}.")


def _names_code(text: str) -> bool:
    """Whether it is `file.py:name` or `module:name`. A range has a number after its colon."""
    place, _, name = text.strip().rpartition(":")
    return place.endswith(".py") or all(w.isidentifier() for w in f"{place}.{name}".split("."))


def _range(option: str, key: str, parts: list[str]) -> Axis:
    logarithmic = parts[-1].strip() == "log"
    try:
        first, last, many = parts[:-1] if logarithmic else parts
        start, stop, count = float(first), float(last), int(many)
    except ValueError:
        raise ScenarioError(f"{option} {key}: expected {_FORMS}, with a whole COUNT.") from None
    check_count(option, key, count)
    if not math.isfinite(stop - start) or (logarithmic and min(start, stop) <= 0):
        need = "finite and above 0" if logarithmic else "finite"
        raise ScenarioError(f"{option} {key}: START and STOP must be {need}.")
    shares = [i / max(count - 1, 1) for i in range(count)]
    exact = [
        start ** (1 - share) * stop**share if logarithmic else start * (1 - share) + stop * share
        for share in shares
    ]
    # Twelve digits drop the rounding error, so that whole numbers stay whole.
    return Axis(key, _typed(option, key, [f"{value:.12g}" for value in exact]), logarithmic)


def _typed(option: str, key: str, texts: list[str]) -> list[Typed]:
    return [parse_assignment(option, f"{key}={text.strip()}")[1] for text in texts]
