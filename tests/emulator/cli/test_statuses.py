"""Status 1 means a violation, whatever the shell does and whatever goes wrong."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from qbanet.cli import app
from support import PATIENCE_S, QBANET, command

RUN = ["run", "--engine=sim", "--set=players=3"]
ODD = os.fsdecode(b"caf\xe9")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and odd names")


def status_of(arguments, folder, **streams):
    streams.setdefault("stderr", subprocess.PIPE)
    done = subprocess.run([*QBANET, *arguments], cwd=folder, timeout=PATIENCE_S, **streams)
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(RUN, 0), (["run", "--bad"], 2), (["run", "collide-as-printed", RUN[1]], 1)],
)
def test_a_reader_that_has_left_does_not_change_the_status(arguments, status, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as pipe:
        assert status_of(arguments, tmp_path, stdout=pipe, stderr=pipe)[0] == status


@needs_linux
@pytest.mark.parametrize("arguments", [["attacks"], ["--version"]])
def test_output_that_cannot_be_written(arguments, tmp_path):
    with Path("/dev/full").open("wb") as full:
        outcome = status_of(arguments, tmp_path, stdout=full)
    assert outcome == (3, b"Error: cannot write the output: No space left on device.\n")


def test_closed_streams(tmp_path):
    line = ["sh", "-c", '"$@" <&- >&- 2>&-', "sh", *QBANET, *RUN]
    assert subprocess.run(line, cwd=tmp_path, timeout=PATIENCE_S).returncode == 0


@needs_linux
@pytest.mark.slow
def test_names_that_are_not_utf8(tmp_path):
    folder = tmp_path / ODD
    folder.mkdir()
    (folder / f"{ODD}.toml").write_text("players = 3")
    (folder / f"{ODD}.bin").write_text("hold")
    arguments = [f"{ODD}.toml", f"--set=order_file={ODD}.bin"]
    done = command(*RUN, *arguments, f"--out={ODD}", cwd=folder)
    assert (done.returncode, done.stderr) == (0, "")
    assert '"hold"' in done.stdout

    (folder / f"{ODD}.py").write_text("def decide(slots, default): raise SystemExit")
    done = command(*RUN, f"--set=protocol.decision={ODD}.py:decide", cwd=folder)
    assert (done.returncode, "died unexpectedly" in done.stdout) == (3, True)

    done = command("compose", f"--set=protocol.decision={ODD}.py:decide", "--out=c", cwd=folder)
    assert done.returncode == 3
    assert "is not UTF-8" in done.stderr


PLANTED = """
import functools, sys
from qbanet import cli

def planted(original, error):
    @functools.wraps(original)
    def fail(**_):
        raise error
    return fail

commands = [(command, command.callback) for command in cli.app.registered_commands]
needed = {"report": ["x"], "node": ["x"], "submit": ["x"], "compose": ["--out=x"]}
needed["provision"] = ["--out=x", "--broker=x"]
for error in ZeroDivisionError("planted"), EOFError(), SystemExit(1), BrokenPipeError(32, "pipe"):
    for command, original in commands:
        command.callback = planted(original, error)
        sys.argv[1:] = [original.__name__, *needed.get(original.__name__, [])]
        try:
            cli.main()
        except SystemExit as ending:
            print("status", ending.code, file=sys.stderr)
"""


def test_an_unexpected_exception_in_any_command(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", PLANTED],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
    )
    statuses = [line for line in done.stderr.splitlines() if line.startswith("status")]
    assert statuses == ["status 3"] * 4 * len(app.registered_commands)
    assert "Traceback" not in done.stderr
    assert "failed unexpectedly, with ZeroDivisionError: planted" in done.stderr
    kept = done.stderr.partition("the details are in ")[2].partition("\n")[0]
    assert "Traceback" in Path(kept).read_text()
