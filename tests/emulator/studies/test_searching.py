"""`qbanet search` with a folder that it cannot write, and with a user's code."""

import json

import pytest
from typer.testing import CliRunner

from qbanet.cli import app
from support import command

SOURCE = """
from qbanet import Attack

opened = []

class Mine(Attack):
    def on_open(self, round):
        print("opened")
        opened.append(round)
        assert opened.count(round) == 1
        {deed}
"""


@pytest.mark.parametrize("out", ["file", "file/below", "x" * 300])
def test_a_folder_that_cannot_be_written_is_refused_before_the_hunt(out, tmp_path):
    (tmp_path / "file").touch()
    done = CliRunner().invoke(app, ["search", "--trials=1", f"--out={tmp_path / out}"])
    assert done.exit_code == 2
    assert "Cannot write results to" in done.stderr


def search_with(deed, folder):
    (folder / "mine.py").write_text(SOURCE.format(deed=deed))
    options = "--json", "--trials=30", "--set=players=3", "--byzantine=p3=mine.py:Mine"
    done = command("search", *options, cwd=folder, QBANET_CODE_LIMIT_S="0.5" * ("while" in deed))
    return done.returncode, json.loads(done.stdout)


@pytest.mark.slow
def test_prints_and_state_do_not_outlive_a_trial(tmp_path):
    status, findings = search_with("pass", tmp_path)
    assert (status, findings["trials"], findings["incomplete_trials"]) == (0, 30, 0)


@pytest.mark.parametrize(
    "deed", ["raise SystemExit", pytest.param("while True: pass", marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_a_crash_is_no_violation(deed, tmp_path):
    status, findings = search_with(deed, tmp_path)
    assert (status, findings["violations"]) == (3, 0)
    assert "p3 died" in findings["reason"]
