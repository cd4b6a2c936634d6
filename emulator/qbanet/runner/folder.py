"""A run's results folder."""

import secrets
import shutil
import tempfile
import time
from pathlib import Path

from msgspec.structs import replace

from qba_core.wire.events import Event
from qbanet.errors import ScenarioError
from qbanet.report.file import REPORT_FILE, write_report
from qbanet.report.live import LiveReport
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.log import Began, LogWriter
from qbanet.verdict.result import Result

EVENTS_FILE = "events.jsonl"
RESULT_FILE = "result.json"


def fresh_path(kind: str) -> Path:
    return Path("qbanet-runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{kind}-{secrets.token_hex(3)}")


class Folder:
    """With no path it is temporary, and stays only if it holds the log of a node that died."""

    def __init__(self, path: Path | None) -> None:
        self._temporary = path is None
        self.path = Path(tempfile.mkdtemp(prefix="qbanet-")) if path is None else path.absolute()
        self.logs = self.path / "logs"
        self._report: LiveReport | None = None
        taken = ScenarioError(f"{path} holds an earlier run's results. Choose another folder.")
        try:
            if self.path.exists() and not self.path.is_dir():
                raise ScenarioError(f"{path} is a file. Choose a folder for the results.")
            self.path.mkdir(parents=True, exist_ok=True)
            if (self.path / RESULT_FILE).exists():
                raise taken
            # Creating this exclusively is what claims the folder, even against a run beside us.
            self.events = LogWriter((self.path / EVENTS_FILE).open("xb"))
        except FileExistsError:
            raise taken from None
        except OSError as error:
            raise ScenarioError(f"Cannot write results to {path}: {error.strerror}.") from None

    def write(self, event: Event) -> None:
        self.events.write(event)
        if self._report:
            self._report.see(event)
        elif not self._temporary and isinstance(event, Began):
            self._report = LiveReport(event.setup)

    def see_judgement(self, judgement: Judgement) -> None:
        if self._report:
            self._report.see_judgement(judgement)

    def close(self, result: Result) -> Result:
        self.events.close()
        if self._temporary and not any(crash.log for crash in result.crashes):
            shutil.rmtree(self.path)
            return result
        if self.logs.is_dir():
            named = {crash.log for crash in result.crashes}
            for log in self.logs.iterdir():
                if not log.stat().st_size and str(log) not in named:
                    log.unlink()
            if not any(self.logs.iterdir()):
                self.logs.rmdir()
        judged, result = result, self._save(replace(result, directory=str(self.path)))
        try:
            page = self._report.page(judged) if self._report else None  # It names no folder.
            write_report(self.path / EVENTS_FILE, self.path / REPORT_FILE, page)
        except ScenarioError as error:
            warnings = [*result.warnings, f"No report was written: {error}"]
            result = self._save(replace(result, warnings=warnings))
        return result

    def _save(self, result: Result) -> Result:
        (self.path / RESULT_FILE).write_text(result.to_json() + "\n")
        return result
