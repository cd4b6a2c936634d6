"""A sweep's folder. Each row is on disk as soon as it comes, so a sweep can be resumed."""

import codecs
import os
import tempfile
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

import msgspec
from msgspec import Struct

from qbanet.errors import ScenarioError
from qbanet.studies.output import CsvWriter
from qbanet.studies.sweep import format_1
from qbanet.studies.sweep.grid import Grid
from qbanet.studies.sweep.rows import COLUMNS, FIGURES, RETRY, VERDICTS, Row
from qbanet.version import build

CSV_FILE = "sweep.csv"
JOURNAL_FILE = "sweep.jsonl"

_FORMAT = 2

_Line = TypeVar("_Line")


class _Heading(Struct):
    """The journal's first line. Another follows if a resumed sweep has more inputs to record."""

    format: int
    fingerprint: str
    inputs: dict[str, str] = {}  # A digest of each piece of code and each data file.


class _Entry(Struct, omit_defaults=True):
    point: int
    seed: int
    figures: dict[str, bool | int | float | str | None]
    build: str = format_1.BUILD
    retry: bool = False


class Journal:
    """The figures of each run, in the order that they came. Memory holds only where they are."""

    def __init__(self, grid: Grid, file: BinaryIO) -> None:
        self.count = 0
        self.data = grid.data()  # As it was at the start.
        self._other_builds: dict[int, str] = {}  # By the run's number.
        self._mixed_up: set[str] = set()
        self._grid, self._file = grid, file
        self._offsets = array("q", [0]) * grid.runs
        self._decode = msgspec.json.Decoder(_Entry).decode
        self._point: tuple[int, Row, str] = -1, {}, ""

    @property
    def columns(self) -> list[str]:
        keys = (axis.key for axis in self._grid.axes)
        return list(dict.fromkeys([*keys, "seed", *COLUMNS, "replay", "build"]))

    def lacks(self, number: int) -> bool:
        return not self._offsets[number]

    def add(self, number: int, figures: Row) -> Row:
        point, place = divmod(number, len(self._grid.seeds))
        columns = {name: figures[name] for name in COLUMNS}
        entry = _Entry(point, self._grid.seeds[place], columns, build(), figures[RETRY])
        self._offsets[number] = self._file.seek(0, os.SEEK_END)
        self._file.write(msgspec.json.encode(entry) + b"\n")
        self._file.flush()
        self.count += 1
        return self._row(entry)

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each with its point, in the grid's order."""
        for offset in filter(None, self._offsets):
            self._file.seek(offset)
            entry = self._decode(self._file.readline())
            yield entry.point, self._row(entry)

    def resume(self, path: Path | None) -> None:
        """Read what an earlier sweep left, or refuse the folder if that had other inputs."""
        file, grid = self._file, self._grid
        heading = _Heading(_FORMAT, grid.fingerprint(), grid.code() | self.data)
        file.seek(0)
        stored = None
        if first := file.readline():
            stored = _decoded(first.removeprefix(codecs.BOM_UTF8), _Heading)
            if stored is None:
                raise ScenarioError(
                    f"{path} holds another sweep, or the first line of its {JOURNAL_FILE} is "
                    "damaged or not UTF-8. Choose another folder."
                )
            stored, failures = self._read_entries(stored)
            _check_same(stored, heading, grid, failures, path)
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        if stored != heading:
            file.write(msgspec.json.encode(heading) + b"\n")
            file.flush()

    def notes(self) -> list[str]:
        """What a reader must know about the rows that were in the folder already."""
        notes = []
        for other, runs in Counter(self._other_builds.values()).items():
            note = f"qbanet {other} made {runs:,} of the rows, and this build is {build()}."
            if other == format_1.BUILD and self._grid.code():
                note += " That release did not notice edits to modules that your code imports."
            notes.append(f"{note} For rows from this build alone, choose another folder.")
        if self._mixed_up:
            notes.append(
                f"The rows of qbanet {format_1.BUILD} are run again, since it could not tell your "
                f"modules named {min(self._mixed_up)} apart."
            )
        return notes

    def _read_entries(self, heading: _Heading) -> tuple[_Heading, set[str]]:
        """Note where each good row is. Return the latest heading, and why rows are to be retried.

        A line that is cut short or damaged is run again too.
        """
        grid, failures, offset = self._grid, set(), self._file.tell()
        mixed_up = format_1.mixed_up_modules(grid)
        for line in self._file:
            start, offset = offset, offset + len(line)
            if (entry := _decoded(line, _Entry)) is None:
                heading = _decoded(line, _Heading) or heading
            elif _is_whole(entry) and 0 <= entry.point < grid.points and entry.seed in grid.seeds:
                number = entry.point * len(grid.seeds) + grid.seeds.index(entry.seed)
                is_old = entry.build == format_1.BUILD
                if entry.retry or (is_old and format_1.is_worth_retrying(entry.figures)):
                    failures.add(str(entry.figures["reason"]))
                elif not (is_old and mixed_up):
                    self.count += self.lacks(number)
                    self._offsets[number] = start
                    if entry.build != build():
                        self._other_builds[number] = entry.build
                elif heading.format == 1:
                    self._mixed_up = mixed_up
        return heading, failures

    def _row(self, entry: _Entry) -> Row:
        if self._point[0] != entry.point:
            grid = self._grid
            self._point = entry.point, grid.labels(entry.point), grid.command(entry.point)
        _, labels, command = self._point
        figures = {name: entry.figures.get(name) for name in COLUMNS}  # Builds add columns.
        origin = {"replay": f"{command} --set seed={entry.seed}", "build": entry.build}
        # A varied key comes first, and its value stands where the result has the same name.
        return labels | {"seed": entry.seed} | figures | labels | origin


def _decoded(line: bytes, kind: type[_Line]) -> _Line | None:
    try:
        return msgspec.json.decode(line, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def _is_whole(entry: _Entry) -> bool:
    """Whether nothing is missing or of the wrong type. Another build may have had other columns."""
    figures = entry.figures
    return (
        (entry.build != build() or figures.keys() == set(COLUMNS))
        and figures.get("verdict") in VERDICTS
        and isinstance(figures.get("reason"), str)
        and all(isinstance(figures.get(name), str | None) for name in ("warnings", "assumptions"))
        and not any(isinstance(figures.get(name), str) for name in FIGURES)
    )


def _check_same(
    stored: _Heading, now: _Heading, grid: Grid, failures: set[str], path: Path | None
) -> None:
    """An input that is new is no change: it was missing, and the runs that needed it failed."""
    if stored.format > _FORMAT:
        raise ScenarioError(f"A later release of qbanet wrote {path}. Choose another folder.")
    expected = format_1.fingerprint(grid, failures) if stored.format == 1 else now.fingerprint
    changed = [name for name, digest in stored.inputs.items() if now.inputs.get(name) != digest]
    if stored.fingerprint != expected:
        cause = "its scenario, grid or code differs"
    elif changed and changed[0] not in now.inputs:
        cause = f"{changed[0]} is gone"
    elif changed:
        imports = ", or something that it imports," * (changed[0] in grid.code())
        cause = f"{changed[0]}{imports} has changed"
    else:
        return
    raise ScenarioError(
        f"{path} holds another sweep: {cause}. To resume one, change only the seeds and the "
        "plots. Otherwise choose another folder."
    )


@contextmanager
def journal_in(folder: Path | None, grid: Grid) -> Iterator[Journal]:
    """With no folder it is temporary."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(_open(folder))
        except OSError as error:
            raise ScenarioError(f"Cannot write results to {folder}: {error.strerror}.") from None
        if folder:
            _lock(file, folder)
        journal = Journal(grid, file)
        journal.resume(folder)
        yield journal


@contextmanager
def csv_in(folder: Path, journal: Journal) -> Iterator[CsvWriter]:
    """The rows so far in the grid's order, and a writer whose further rows appear at once."""
    with (folder / CSV_FILE).open("w", buffering=1, newline="", encoding="utf-8") as file:
        writer = CsvWriter(file, journal.columns)
        for _, row in journal.rows():
            writer.add(row)
        yield writer


def _open(folder: Path | None) -> BinaryIO:
    if folder is None:
        return tempfile.TemporaryFile()
    if folder.exists() and not folder.is_dir():
        raise ScenarioError(f"{folder} is a file. Choose a folder for the results.")
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / JOURNAL_FILE).exists() and (other := next(folder.glob("sweep[-.]*"), None)):
        raise ScenarioError(
            f"{other} is not of this sweep, and would be lost. Choose another folder."
        )
    return (folder / JOURNAL_FILE).open("a+b")


def _lock(file: BinaryIO, folder: Path) -> None:
    """The system lets go when the process ends. Not every system or file system has locks."""
    with suppress(ImportError, OSError):
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ScenarioError(f"Another sweep is writing to {folder}.") from None
