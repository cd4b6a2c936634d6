"""A study runs one copy of the user's code on every worker, and knows it again when it resumes."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import qbanet
from own_code import DISOBEY, OBEY, RELAY, imported, register, write
from qbanet.studies.sweep import study
from qbanet.version import build
from support import PATIENCE_S, ROOT

STORED = ROOT / "tests/formats/1/sweep"
WAYS = ["file", "module", "entry point", "class"]


class Meddler(ThreadPoolExecutor):
    """One worker, which counts its jobs and does a deed before the first."""

    def __init__(self, deed=lambda: None):
        super().__init__(1)
        self.deed, self.jobs = deed, 0

    def submit(self, *job):
        if not self.jobs:
            self.deed()
        self.jobs += 1
        return super().submit(*job)


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    """Drawing would take most of these tests' time."""
    summarise = study.summarise

    def without_figures(*given):
        summary = summarise(*given)
        summary.figures = []
        return summary

    monkeypatch.setattr(study, "summarise", without_figures)


@pytest.fixture
def own(tmp_path, monkeypatch):
    folder = write(tmp_path / "own", RELAY | {"rules.py": OBEY, "unrelated.py": ""})
    register(folder, "own", "[qbanet.protocols]\nrelay = relay:Relay")
    monkeypatch.syspath_prepend(folder)
    return folder


def named(way, folder):
    if way == "class":
        return imported(folder, "relay").Relay
    return {"file": f"{folder}/relay.py:Relay", "module": "relay:Relay"}.get(way, "relay")


def sweep(vary=None, executor=None, **settings):
    with executor or Meddler() as executor:
        return qbanet.sweep(None, vary or {"players": [3, 4]}, executor=executor, **settings)


def verdicts(rows):
    return [row["verdict"] for row in rows]


@pytest.mark.parametrize("way", ["file", "class"])
def test_each_point_runs_its_own_folders_code(way, tmp_path):
    protocols = []
    for name, rules in ("a", OBEY), ("b", DISOBEY):
        files = {"relay.py": f"{RELAY['relay.py']}Relay.__name__ = '{name}'", "rules.py": rules}
        protocols.append(named(way, write(tmp_path / name, files)))
    assert verdicts(sweep({"protocol": protocols}, seeds=2)) == ["agreed"] * 2 + ["violated"] * 2


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_changes_nothing_in_mid_sweep_and_is_refused_on_resuming(way, own, tmp_path):
    settings = {"out": tmp_path / "out", "seeds": 1}
    editor = Meddler(lambda: write(own, {"rules.py": DISOBEY}))
    assert verdicts(sweep(None, editor, protocol=named(way, own), **settings)) == ["agreed"] * 2
    with pytest.raises(qbanet.ScenarioError, match="Relay, or something that it imports, has"):
        sweep(protocol=named(way, own), **settings)

    write(own, {"rules.py": OBEY, "unrelated.py": "edited = True"})
    rows = sweep(None, idle := Meddler(), protocol=named(way, own), **settings)
    assert (verdicts(rows), idle.jobs) == (["agreed"] * 2, 0)


@pytest.mark.parametrize("way", WAYS)
def test_a_search_outlasts_its_code_and_its_counterexample_names_the_files(way, own):
    write(own, {"rules.py": DISOBEY})
    protocol = named(way, own)
    with Meddler(lambda: shutil.rmtree(own)) as executor:
        findings = qbanet.search(protocol=protocol, players=4, trials=25, executor=executor)
    assert (findings.result.verdict, findings.result.crashes) == ("violated", [])
    assert findings.counterexample["protocol"]["name"] == protocol


SCRIPT = """
import dataclasses, enum, sys, qbanet
from qbanet.scenario.capture import capture
import rules

class Mood(enum.Enum): CALM = 1
class Note(qbanet.Frame, frozen=True): round: int
@dataclasses.dataclass
class Box: size: int = 1
WORDS = {"dawn", "dusk", "noon", "night"}

class Mine(qbanet.Attack):
    def on_open(self, round):
        return rules.pick(Note(round)), Box(), Mood.CALM, WORDS, round in {"a", "b", "c"}, LIMIT
for LIMIT in 1, 1, 2:
    print(capture(Mine, "")[1])
"""


def test_a_scripts_class_has_one_digest_in_every_process_until_it_changes(tmp_path):
    def digests(rules, hash_seed):
        write(tmp_path, {"script.py": SCRIPT, "rules.py": rules})
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        line = [sys.executable, "-B", tmp_path / "script.py"]
        return subprocess.check_output(line, env=environment, timeout=PATIENCE_S).split()

    first, again, other_limit = digests(OBEY, "1")
    assert first == again != other_limit
    assert digests(OBEY, "2")[0] == first != digests(DISOBEY, "1")[0]


def test_rows_that_lacked_a_library_are_run_again(own, tmp_path, monkeypatch):
    write(own, {"rules.py": f"import an_extra\n{OBEY}"})
    settings = {"protocol": "relay:Relay", "seeds": 1, "out": tmp_path / "out"}
    assert verdicts(sweep({"players": [1, 3]}, **settings)) == ["impossible", "incomplete"]
    monkeypatch.setitem(sys.modules, "an_extra", json)
    rows = sweep({"players": [1, 3]}, worker := Meddler(), **settings)
    assert (verdicts(rows), worker.jobs) == (["impossible", "agreed"], 1)


def test_rows_that_lacked_a_file_are_run_again_and_the_file_then_counts(tmp_path):
    table = tmp_path / "loss.csv"
    settings = {"link": {"kgp": "bb84", "loss_file": table}, "seeds": 1, "out": tmp_path / "out"}
    assert "cannot read" in sweep({"players": [3]}, **settings)[0]["reason"]
    table.write_text("time_s,loss_db\n0,20\n300,20\n")
    assert verdicts(sweep({"players": [3]}, **settings)) == ["agreed"]
    table.write_text("time_s,loss_db\n0,21\n300,21\n")
    with pytest.raises(qbanet.ScenarioError, match=r"loss\.csv has changed"):
        sweep({"players": [3]}, **settings)
    table.unlink()
    with pytest.raises(qbanet.ScenarioError, match=r"loss\.csv is gone"):
        sweep({"players": [3]}, **settings)


def test_a_data_file_that_changes_in_mid_sweep_is_a_warning(tmp_path, capsys):
    (order := tmp_path / "order").write_text("attack")
    sweep(None, Meddler(lambda: order.write_text("wait")), order_file=order, seeds=1)
    assert f"Warning: {order} changed during the sweep" in capsys.readouterr().err


@pytest.mark.parametrize("damage", [{"reason": None}, {"rounds": "n/a"}, {"verdict": "fine"}])
def test_a_damaged_row_is_run_again(damage, tmp_path):
    first, journal = sweep({"players": [3]}, seeds=1, out=tmp_path), tmp_path / "sweep.jsonl"
    heading, entry = map(json.loads, journal.read_text().splitlines())
    entry["figures"] |= damage
    journal.write_text(f"{json.dumps(heading)}\n{json.dumps(entry)}\n")
    assert sweep({"players": [3]}, seeds=1, out=tmp_path) == first


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / "a", RELAY | {"rules.py": OBEY}).parent)
    write(tmp_path / "b", RELAY | {"rules.py": DISOBEY})
    return lambda name: Path(shutil.copytree(STORED / name, tmp_path / "out"))


def test_a_folder_of_format_1_resumes_with_a_note_and_is_guarded_from_then_on(stored, capsys):
    out = stored("one-protocol")
    entries = map(json.loads, (out / "sweep.jsonl").read_text().splitlines()[1:])
    figures = [entry["figures"] for entry in sorted(entries, key=lambda entry: entry["point"])]
    settings = {"protocol": "a/relay.py:Relay", "seeds": 2, "out": out}
    with pytest.raises(qbanet.ScenarioError, match="holds another sweep"):
        sweep({"players": [1, 4]}, **settings)
    for _ in range(2):
        rows = sweep({"players": [1, 3]}, **settings)
        assert [row["build"] for row in rows] == ["0.1.0", build()] * 2
        assert figures[1].items() <= rows[2].items()
        assert "Warning: qbanet 0.1.0 made 2 of the rows" in capsys.readouterr().err
    assert "qbanet 0.1.0 made 2 of the rows" in (out / "sweep.html").read_text("utf-8")
    Path("a/rules.py").write_text(DISOBEY)
    with pytest.raises(qbanet.ScenarioError, match="has changed"):
        sweep({"players": [1, 3]}, **settings)


def test_rows_of_format_1_that_ran_another_folders_code_are_run_again(stored, capsys):
    vary = {"protocol": ["a/relay.py:Relay", "b/relay.py:Relay"]}
    assert verdicts(sweep(vary, seeds=1, out=stored("two-protocols"))) == ["agreed", "violated"]
    assert "could not tell your modules named rules apart" in capsys.readouterr().err


def test_a_row_of_format_1_that_lacked_a_file_is_run_again(stored):
    out, table = stored("missing-file"), Path("loss.csv")
    table.write_text("time_s,loss_db\n0,20\n300,20\n")
    rows = sweep(
        {"players": [3]}, seeds=1, out=out, **{"link.kgp": "bb84", "link.loss_file": table}
    )
    assert verdicts(rows) == ["agreed"]


class Remote(ThreadPoolExecutor):
    """Does each job in a new interpreter, with its own import path."""

    def __init__(self, *options, path=""):
        super().__init__(1)
        self.options, self.path = options, str(path)

    def submit(self, function, parcel):
        return super().submit(self._do, parcel)

    def _do(self, parcel):
        program = (
            "import pickle, sys\n"
            "try: pickle.loads(sys.stdin.buffer.read())\n"
            "except Exception as error: sys.stdout.buffer.write(pickle.dumps(error))"
        )
        line = [sys.executable, *self.options, "-c", program]
        environment = os.environ | {"PYTHONPATH": self.path}
        raise pickle.loads(subprocess.check_output(line, input=parcel, env=environment))


@pytest.mark.parametrize("worker", ["edited", "earlier", "without"])
def test_a_worker_of_another_build_is_refused(worker, tmp_path):
    other = Path(shutil.copytree(Path(qbanet.__file__).parent, tmp_path / "other/qbanet"))
    if worker == "edited":
        write(other, {"text.py": (other / "text.py").read_text() + "# Same version."})
    else:
        (other / "studies/parcels.py").unlink()
    executor = Remote("-S") if worker == "without" else Remote(path=other.parent)
    with pytest.raises(qbanet.RunError, match="Install the same build") as refusal:
        sweep({"players": [3]}, executor, seeds=1, out=tmp_path / "out")
    assert build() in str(refusal.value)
    assert len((tmp_path / "out/sweep.jsonl").read_text().splitlines()) == 1


@pytest.mark.slow
def test_a_dask_worker_needs_no_files_and_keeps_no_modules(tmp_path):
    from distributed import Client, LocalCluster

    def left_over():
        modules = [name for name in sys.modules if name.endswith(("_relay", "_rules"))]
        return modules + list({"relay", "rules"} & sys.modules.keys())

    class Remover(Meddler):
        def submit(self, *job):
            shutil.rmtree(tmp_path / "own", ignore_errors=True)
            return client.get_executor(pure=False).submit(*job)

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        for way in "file", "class":
            for rules, verdict in (OBEY, "agreed"), (DISOBEY, "violated"):
                protocol = named(way, write(tmp_path / "own", RELAY | {"rules.py": rules}))
                assert set(verdicts(sweep(None, Remover(), protocol=protocol))) == {verdict}
                assert list(client.run(left_over).values()) == [[]]
