"""A report that is gathered while its run goes on, so that the log need not be read back."""

from contextlib import suppress

from qba_core.wire.events import Event
from qbanet.report.page import STRANGE_EVENTS, assemble
from qbanet.report.reader import Reader
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.log import Setup
from qbanet.verdict.result import Result


class LiveReport:
    """An event that it cannot take never stops the run. It gives up, and leaves it to the log."""

    def __init__(self, setup: Setup) -> None:
        self._reader: Reader | None = Reader(setup)

    def see(self, event: Event) -> None:
        try:
            if self._reader:
                self._reader.see(event)
        except STRANGE_EVENTS:
            self._reader = None

    def see_judgement(self, judgement: Judgement) -> None:
        try:
            if self._reader:
                self._reader.see_judgement(judgement)
        except STRANGE_EVENTS:
            self._reader = None

    def page(self, result: Result) -> bytes | None:
        with suppress(*STRANGE_EVENTS):
            if self._reader:
                return assemble(self._reader.view, result, self._reader.finish(result))
        return None
