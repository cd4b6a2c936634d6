"""What a release stored still opens, whole. Add a folder for each new format, and edit none."""

import json
import shutil
import tomllib
from pathlib import Path

import msgspec
import pytest

import qbanet
from qbanet.scenario import load
from qbanet.verdict.log import FORMAT, read_log
from qbanet.verdict.tally import Tally
from support import command, read_events

STORED = [Path(__file__).with_name(str(version)) for version in range(1, FORMAT + 1)]
each_format = pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)


def holds(now, stored):
    """Whether all that was stored is still there. More may have been added."""
    if isinstance(stored, dict):
        return all(key in now and holds(now[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(now) == len(stored) and all(map(holds, now, stored))
    return now == stored


@each_format
def test_its_scenario_loads_and_runs(folder):
    path = folder / "scenario.toml"
    assert holds(load(path).table, tomllib.loads(path.read_text("utf-8")))
    stored, result = (
        json.loads((folder / "result.json").read_text()),
        qbanet.run(path, engine="sim"),
    )
    assert (result.verdict, result.decisions) == (stored["verdict"], stored["decisions"])


@each_format
def test_its_events_are_all_read_and_give_its_result(folder):
    events = list(read_log(folder / "events.jsonl"))
    assert holds(json.loads(msgspec.json.encode(events)), read_events(folder))
    tally = Tally(events[0].setup)
    for event in events[1:]:
        tally.see(event)
    stored = json.loads((folder / "result.json").read_text())
    assert holds(tally.result().to_dict(), stored | {"directory": None})


@each_format
def test_its_report_is_rebuilt(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "results")
    assert command("report", "results", cwd=tmp_path).returncode == 0
    assert "A little of everything" in (tmp_path / "results/report.html").read_text("utf-8")
