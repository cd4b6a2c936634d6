"""A run leaves no process behind, and never touches another run's results."""

import json
import signal
import subprocess

import psutil
import pytest

from support import PATIENCE_S, QBANET, command, wait_until


def start(folder, *arguments):
    line = [*QBANET, "run", "--set=players=3", "--json", *arguments]
    return subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_no_child_outlives_the_runner(tmp_path, number):
    pause = '--set=faults=[{kind="pause", node="p3", at_round=2}]'
    with start(tmp_path, "--set=rounds=1e6", "--out=out", pause) as runner:
        try:
            log = tmp_path / "out/events.jsonl"
            wait_until(lambda: log.exists() and b'"faulted"' in log.read_bytes())
            children = psutil.Process(runner.pid).children(recursive=True)
            lines = [" ".join(child.cmdline()) for child in children]
        finally:
            runner.send_signal(number)
        wait_until(lambda: all(map(is_gone, children)), within_s=5)
        stdout, stderr = runner.communicate(timeout=PATIENCE_S)
    assert sorted(line.partition(" -m qba_nodes ")[2] for line in lines)[-5:] == [
        *("ca", "link", "p1", "p2", "p3")  # Nothing but its name is on a node's command line.
    ]
    assert b"Traceback" not in stderr
    if number != signal.SIGKILL:
        assert (runner.returncode, json.loads(stdout)["reason"]) == (3, "The run was interrupted.")


@pytest.mark.slow
def test_two_runs_at_once_do_not_collide(tmp_path):
    runners = [start(tmp_path, f"--set=order={order}", "--set=rounds=50") for order in "ab"]
    results = [json.loads(runner.communicate(timeout=PATIENCE_S)[0]) for runner in runners]
    assert [list(result["previews"].values()) for result in results] == [["a"], ["b"]]
    assert [(result["rounds"], result["dropped"]) for result in results] == [(50, {})] * 2
    assert len(list(tmp_path.glob("qbanet-runs/*/result.json"))) == 2


@pytest.mark.slow
def test_an_earlier_runs_results_are_never_overwritten(tmp_path):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    command("run", "--engine=sim", "--out=out", cwd=tmp_path)
    before = contents()
    done = command("run", "--set=order=other", "--out=out", cwd=tmp_path)
    assert (done.returncode, "earlier run's results" in done.stderr) == (2, True)
    assert contents() == before
