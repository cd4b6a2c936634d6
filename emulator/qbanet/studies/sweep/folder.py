"""A sweep's folder. Each row is on disk as soon as it comes, so a sweep can be resumed."""

import os
import tempfile
from array import array
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import msgspec
from msgspec import Struct

from qbanet.errors import ScenarioError
from qbanet.studies.output import CsvWriter
from qbanet.studies.sweep.grid import Grid
from qbanet.studies.sweep.rows import COLUMNS, Row

CSV_FILE = "sweep.csv"
JOURNAL_FILE = "sweep.jsonl"


class _Heading(Struct):
    """The journal's first line."""

    format: int
    fingerprint: str


class _Entry(Struct):
    point: int
    seed: int
    figures: dict[str, bool | int | float | str | None]


class Journal:
    """The figures of each run, in the order that they came. Memory holds only where they are."""

    def __init__(self, grid: Grid, file: BinaryIO) -> None:
        self.count = 0
        self._grid, self._file = grid, file
        self._offsets = array("q", [0]) * grid.runs
        self._decode = msgspec.json.Decoder(_Entry).decode
        self._point: tuple[int, Row, str] = -1, {}, ""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*(a.key for a in self._grid.axes), "seed", *COLUMNS, "replay"]))

    def lacks(self, number: int) -> bool:
        return not self._offsets[number]

    def add(self, number: int, figures: Row) -> Row:
        point, place = divmod(number, len(self._grid.seeds))
        entry = _Entry(point, self._grid.seeds[place], figures)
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
        """Read what an earlier sweep left. A line that is cut short or damaged is run again."""
        file, seeds = self._file, self._grid.seeds
        heading = _Heading(1, self._grid.fingerprint() if path else "")
        file.seek(0)
        if not (first := file.readline()):
            file.write(msgspec.json.encode(heading) + b"\n")
            return
        found = None
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            found = msgspec.json.decode(first.removeprefix(b"\xef\xbb\xbf"), type=_Heading)
        if found != heading:
            raise ScenarioError(
                f"{path} holds another sweep: its scenario, grid or code differs. To resume one, "
                "change only the seeds and the plots. Otherwise choose another folder."
            )
        offset, line = len(first), first
        for line in file:
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                entry = self._decode(line)
                is_whole = tuple(entry.figures) == COLUMNS
                if is_whole and 0 <= entry.point < self._grid.points and entry.seed in seeds:
                    number = entry.point * len(seeds) + seeds.index(entry.seed)
                    self.count += self.lacks(number)
                    self._offsets[number] = offset
            offset += len(line)
        if not line.endswith(b"\n"):
            file.write(b"\n")

    def _row(self, entry: _Entry) -> Row:
        if self._point[0] != entry.point:
            grid = self._grid
            self._point = entry.point, grid.labels(entry.point), grid.command(entry.point)
        _, labels, command = self._point
        replay = {"replay": f"{command} --set seed={entry.seed}"}
        # A varied key comes first, and its value stands where the result has the same name.
        return labels | {"seed": entry.seed} | entry.figures | labels | replay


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
