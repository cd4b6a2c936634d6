"""Which runs a sweep consists of."""

import hashlib
import math
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from qbanet.engines.run import engine_name
from qbanet.errors import BadKeyError, ScenarioError, as_utf8, naming_the_file
from qbanet.scenario import Scenario, Source, load
from qbanet.scenario.loader import read_source, with_overrides
from qbanet.scenario.reading import Typed, bundled
from qbanet.scenario.shelf import Shelf, reading_once
from qbanet.scenario.writing import assignment, inline
from qbanet.studies.values import Axis, Label

DEFAULT_SEEDS = 5
MAX_RUNS = 1_000_000

Table = dict[str, Any]
Overrides = Sequence[tuple[str, Any]]


class Grid:
    """Points are numbered with the last key varying fastest. Making one checks the input."""

    def __init__(
        self, source: Source, settings: Overrides, axes: Sequence[Axis], seeds: int, engine: str
    ) -> None:
        self.axes, self.engine = axes, engine_name(engine)
        self.points = math.prod(len(axis.values) for axis in axes)
        _check_size(axes, self.points, seeds)
        self._path, self._file_table = read_source(source)
        self._settings = settings
        self._labels = [axis.labels for axis in axes]
        with reading_once(Shelf()) as self.shelf:  # Checking each value reads the code it names.
            first_seed = self._check_values().seed
        self.seeds = range(first_seed, first_seed + seeds)

    @property
    def runs(self) -> int:
        return self.points * len(self.seeds)

    @property
    def title(self) -> str:
        """What all its runs share."""
        return as_utf8(shlex.join(self._arguments(self._settings))) or "the default scenario"

    def places(self, point: int) -> list[int]:
        """Which value each key has."""
        places = []
        for axis in reversed(self.axes):
            point, place = divmod(point, len(axis.values))
            places.append(place)
        return places[::-1]

    def labels(self, point: int) -> dict[str, Label]:
        varied = zip(self.axes, self._labels, self.places(point), strict=True)
        return {axis.key: labels[place] for axis, labels, place in varied}

    def table(self, point: int) -> Table:
        """It needs no working folder, so it loads in any process."""
        return with_overrides(self._file_table, self._overrides(point))

    def command(self, point: int) -> str:
        """How to replay a run, once its seed is added."""
        arguments = self._arguments(self._overrides(point))
        return as_utf8(shlex.join(["qbanet", "run", *arguments, "--engine", self.engine]))

    @property
    def parts(self) -> list[Table]:
        """The scenario, the settings and the varied values, as they were given."""
        parts = [self._file_table, *({key: value} for key, value in self._settings)]
        return parts + [{axis.key: axis.values} for axis in self.axes]

    def fingerprint(self) -> str:
        """With `code` and `data`, it covers all of the user's input but the number of seeds."""
        text = f"{self.engine} {inline(self.parts)}"
        return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()

    def code(self) -> dict[str, str]:
        """A digest of each of the user's protocols, attacks and functions, as it will be run."""
        digests = {name: reference for (_, name), reference in self.shelf.entry_points.items()}
        for item in (*self.shelf.named.values(), *self.shelf.objects.values()):
            name = item.code.reference  # Classes from Python may share one.
            digests[name] = digests.get(name, "") + item.digest
        return digests

    def data(self) -> dict[str, str]:
        """A digest of each data file that the scenario names, if it can be read now."""
        named = (
            os.path.expanduser(value)  # noqa: PTH111 (Path's raises for ~nobody)
            for key, value in leaves(self.parts)
            if key.endswith("_file") and isinstance(value, str | os.PathLike)
        )
        return {as_utf8(path): digest for path in named if (digest := digest_of_file(path))}

    def _overrides(self, point: int) -> Overrides:
        varied = zip(self.axes, self.places(point), strict=True)
        return [*self._settings, *((axis.key, axis.values[place]) for axis, place in varied)]

    def _arguments(self, overrides: Overrides) -> list[str]:
        if self._path is None:
            named, overrides = [], [*self._file_table.items(), *overrides]
        elif self._path.parent == next(iter(bundled().values())).parent:
            named = [self._path.stem]
        else:
            named = [str(self._path.absolute())]
        given = (assignment(key, value) for key, value in overrides if value is not None)
        return [*named, *(word for each in given for word in ("--set", each))]

    def _check_values(self) -> Scenario:
        """Refuse a grid that has no sound point, or a word or fraction that its key never takes.

        Any other point that fails to load is merely impossible. Return one that loads.
        """
        unproven = {(n, place) for n, each in enumerate(self.axes) for place in _words_of(each)}
        sound: Scenario | None = None
        errors: dict[tuple[int, int] | None, ScenarioError] = {}
        for point in range(self.points):
            own = unproven.intersection(enumerate(self.places(point)))
            if sound and not own:
                continue
            try:
                sound = load(self.table(point))
                unproven -= own
            except ScenarioError as error:
                errors.setdefault(None, error)
                errors |= {word: error for word in own if _is_typo(error, self.axes[word[0]].key)}
                if _is_unknown_to_all(error):
                    errors[None], sound = error, None
                    break
        typos = [errors[word] for word in sorted(unproven & errors.keys())]
        if sound and not typos:
            return sound
        with naming_the_file(self._path, [key.lower() for key, _ in self._overrides(0)]):
            raise typos[0] if sound else errors[None]


def _check_size(axes: Sequence[Axis], points: int, seeds: int) -> None:
    keys = [axis.key.lower().removesuffix(".name") for axis in axes]
    for axis, key in zip(axes, keys, strict=True):
        if key == "seed":
            raise ScenarioError(
                "seed: say how many with --seeds, and set seed to choose the first."
            )
        if keys.count(key) > 1:
            raise ScenarioError(f"{axis.key} is varied twice.")
        labels = axis.labels
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise ScenarioError(f"{axis.key} has the value {twice[0]} twice.")
    if isinstance(seeds, bool) or not isinstance(seeds, int) or seeds < 1:
        raise ScenarioError(f"seeds: expected how many, which is 1 or more, not {seeds!r}.")
    if points * seeds > MAX_RUNS:
        raise ScenarioError(
            f"{points:,} points with {seeds:,} seeds each are {points * seeds:,} runs, and a sweep "
            f"has at most {MAX_RUNS:,}."
        )


def _words_of(axis: Axis) -> list[int]:
    return [place for place, label in enumerate(axis.labels) if isinstance(label, str | float)]


def _is_typo(error: ScenarioError, key: str) -> bool:
    """A number that is only out of range makes an impossible point."""
    is_typo = isinstance(error, BadKeyError) and not error.problem.startswith("must be")
    blamed = getattr(error, "key", "") if is_typo else ""
    return key.lower() in (blamed, blamed.removesuffix(".name"), f"{blamed}.attack")


def _is_unknown_to_all(error: ScenarioError) -> bool:
    """One protocol's key is unknown to another, so only a table outside `[protocol]` can tell."""
    return (
        isinstance(error, BadKeyError)
        and error.problem.startswith("unknown key")
        and not error.key.startswith("protocol.")
    )


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Each single value within tables and lists, with the key that is nearest to it."""
    value = value.value if isinstance(value, Typed) else value
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from leaves(item, str(name))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item, key)
    else:
        yield key, value


def digest_of_file(path: str) -> str | None:
    """None if it cannot be read. The runs that need it will say so."""
    with suppress(OSError, ValueError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None
