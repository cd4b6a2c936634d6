"""Writing the report: after a run, and with `qbanet report`."""

import json

import pytest
from typer.testing import CliRunner

from qbanet.cli import app
from support import command


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)])


@pytest.mark.slow
def test_a_run_of_processes_names_a_report_that_its_events_rebuild(tmp_path, data_of):
    done = command("run", "--set=players=3", "--byzantine=p2=forge", "--out=out", cwd=tmp_path)
    path = tmp_path / "out/report.html"
    assert f"Report      {path}\n" in done.stdout
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert data_of(path.parent)["summary"]["result"] == result | {"directory": None}

    written = path.read_bytes()
    path.unlink()
    (tmp_path / "out/result.json").unlink()
    assert report(path.parent).output == f"{path}\n"
    assert path.read_bytes() == written


def test_a_log_cut_anywhere_gives_an_incomplete_report(run, data_of):
    folder = run("crash-and-rejoin")
    log = folder / "events.jsonl"
    whole = log.read_bytes()
    (folder / "result.json").write_text('{"format": 1, "verd')
    for length in range(whole.index(b"\n"), len(whole) - 1, 997):
        log.write_bytes(whole[:length])
        assert report(folder).exit_code == 0
        assert data_of(folder)["summary"]["result"]["verdict"] == "incomplete"


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("result.json", b'"format": 1', b'"format": 2', "has format 2, and this qbanet reads"),
        ("events.jsonl", b'"format":1', b'"format":2', "has format 2, and this qbanet reads"),
        ("events.jsonl", b'{"event":"began"', b"\x1b[2J", "does not begin as a qbanet event log"),
        ("events.jsonl", b'"event":"opened"', b'"event":"\\u001b[2J"', "is damaged"),
        ("events.jsonl", b'"players":5', b'"players":1000000000', "no run has 1000000000 players"),
        ("events.jsonl", b'"signer":"p1"', b'"signer":"<b>"', "events that no run writes"),
    ],
)
def test_a_strange_folder_is_refused_and_keeps_its_report(run, name, old, new, message):
    folder = run()
    before = (folder / "report.html").read_bytes()
    (folder / name).write_bytes((folder / name).read_bytes().replace(old, new))
    done = report(folder)
    assert done.exit_code == 2
    assert message in done.output
    assert "\x1b" not in done.output
    assert (folder / "report.html").read_bytes() == before


def test_a_wrong_path_is_explained(run, tmp_path):
    folder = run()
    (folder / "events.jsonl").write_bytes(b"")
    for path, message in [
        (tmp_path / "nowhere", "does not exist"),
        (folder / "result.json", "is a file"),
        (tmp_path, f"Did you mean {folder}?"),
        (folder, "is empty"),
    ]:
        done = report(path)
        assert (done.exit_code, message in done.output) == (2, True)


def test_out_replaces_only_a_report(run, tmp_path):
    folder = run()
    log = (folder / "events.jsonl").read_bytes()
    assert [report(folder, "--out", tmp_path / "a.html").exit_code for _ in range(2)] == [0, 0]
    assert "is not a qbanet report" in report(folder, "--out", folder / "events.jsonl").output
    assert "Cannot write" in report(folder, "--out", tmp_path / "nowhere/a.html").output
    assert (folder / "events.jsonl").read_bytes() == log


def test_a_run_keeps_a_users_own_report_html(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    done = command("run", "--engine=sim", "--out=.", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "report.html").read_text()) == (0, "mine")
    assert "No report was written" in done.stderr
    assert "report.html" not in done.stdout
