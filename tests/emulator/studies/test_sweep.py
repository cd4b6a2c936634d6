"""`qbanet sweep`, `qbanet.sweep` and `qbanet.search`."""

import csv
import json
import os
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from matplotlib.image import imread
from msgspec import inspect
from typer.testing import CliRunner

import qbanet
from qbanet.cli import app
from qbanet.planning import yields
from qbanet.studies.output import write_csv
from qbanet.studies.sweep import plots
from qbanet.studies.sweep.rows import COLUMNS
from qbanet.studies.sweep.summary import estimate
from support import PATIENCE_S, QBANET, command, wait_until

GRID = {"protocol": ["circular", "oral"], "players": [4, 5]}
JITTERY = {"network": {"jitter_ms": 2}, "traitors": {"attack": "delay"}}


@pytest.fixture
def here():
    """Far cheaper than processes."""
    with ThreadPoolExecutor(1) as executor:
        yield executor


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_each_row_is_a_real_run_that_its_command_replays(here, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = qbanet.sweep(JITTERY, GRID, seeds=2, seed=7, order="1 'a\"\n", executor=here)
    assert [(row["protocol"], row["players"], row["seed"]) for row in rows] == [
        (name, size, seed) for name in GRID["protocol"] for size in (4, 5) for seed in (7, 8)
    ]
    assert len({row["latency_max_s"] for row in rows}) == 8
    for row in rows[1], rows[-1]:
        result = json.loads(invoke(*shlex.split(row["replay"])[1:], "--json").stdout)
        assert (row["reason"], row["sustained_per_s"], row["latency_max_s"]) == (
            result["reason"],
            result["sustained_per_s"],
            result["latency_s"]["max"],
        )
        assert row["bytes_per_round"] == sum(n["sent_bytes"] for n in result["traffic"].values())
    frame = pd.DataFrame(rows)
    assert (len(frame), frame["sustained_per_s"].dtype) == (8, float)
    assert all(isinstance(v, int | float | str | None) for row in rows for v in row.values())
    assert "±" in rows._repr_html_()


def test_a_row_has_every_scalar_figure_of_a_result():
    def is_number(kind):
        kinds = getattr(kind, "types", [getattr(kind, "type", None)])
        return isinstance(kind, inspect.IntType | inspect.FloatType) or any(
            is_number(each) for each in kinds if each
        )

    numbers = {
        each.name for each in inspect.type_info(qbanet.Result).fields if is_number(each.type)
    }
    assert numbers - set(COLUMNS) == {"format", "seed"}


def test_the_interval_is_students():
    assert estimate([1, 2, 3, 4, 5]) == (3, pytest.approx(2.776 * 0.5**0.5, rel=1e-3), 5)
    assert estimate([0.1] * 3) == (0.1, 0, 3)
    assert estimate([2]) == (2, None, 1)


def test_an_impossible_point_is_a_row_with_its_cause(here):
    vary = {"traitors.count": [1, 4], "link.extra_loss_db": [0, 90], "rounds": [2]}
    rows = qbanet.sweep(
        {"traitors": {"attack": "forge"}, "link": {"kgp": "bb84"}, "players": 4},
        vary,
        seeds=1,
        executor=here,
    )
    assert [row["verdict"] for row in rows] == ["agreed", *["impossible"] * 3]
    assert "yields no key" in rows[1]["reason"]
    assert "only 3 lieutenants" in rows[2]["reason"]
    assert [(row["rounds"], row["decided_rounds"]) for row in rows[:2]] == [(2, 2), (2, None)]
    assert len({tuple(row) for row in rows}) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "Say what to vary"),
        ("--vary plyers=3,4", "Did you mean players"),
        ("--vary players=3,4 --set link.kpg=bb84", "Did you mean kgp"),
        ("--vary protocol=circular,orl", "Did you mean oral"),
        ("--vary players=3,four", "expected a whole number"),
        ("--vary players=3:4:3", "expected a whole number"),
        ("--vary traitors.attack=forge,froge", "Did you mean forge"),
        ("--vary players=1,2", "at least 3"),
        ("--vary players=3,3", "3 twice"),
        ("--vary players=3 --vary players=4", "varied twice"),
        ("--vary seed=1,2", "--seeds"),
        ("--vary rounds=1:1000:1000 --vary in_flight=1:1000:1000", "5,000,000 runs"),
        ("--vary players=3 --plot sustained", "Did you mean sustained_per_s"),
        ("--vary players=3 --engine simm", "Did you mean sim"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(arguments, cause, tmp_path):
    done = invoke("sweep", *arguments.split(), "--out", tmp_path / "new")
    assert (done.exit_code, cause in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "new").exists()


def test_a_links_physics_is_solved_once_for_each_setting(here, monkeypatch):
    solved, attacked_budget = [], yields.attacked_budget
    monkeypatch.setattr(
        yields, "attacked_budget", lambda link: solved.append(link) or attacked_budget(link)
    )
    vary = {"players": [3, 4], "link.p2.zenith_deg": [0, 20], "link.pool_bits": [10**6, 10**7]}
    rows = qbanet.sweep({"link": {"kgp": "bb84"}}, vary, seeds=2, executor=here)
    assert {row["verdict"] for row in rows} == {"agreed"}
    assert [link.zenith_deg for link in solved] == [0, 20]


@pytest.mark.slow
def test_a_folder_is_resumed_only_by_its_own_sweep(here, tmp_path):
    def sweep(seeds):
        settings = {"order_file": tmp_path / "order", "out": tmp_path / "out", "executor": here}
        vary = {"players": [1, 3], "in_flight": range(1, 23)}  # Too many to plot.
        return qbanet.sweep(None, vary, seeds=seeds, **settings)

    (tmp_path / "order").write_text("attack")
    first, journal = sweep(1), tmp_path / "out/sweep.jsonl"
    journal.write_bytes(journal.read_bytes().replace(b"at least 3", b"as stored")[:-20])
    second = sweep(2)
    assert ["as stored" in row["reason"] for row in second[:2]] == [True, False]
    assert second[44::2] == first[22:]
    assert [row["replay"] for row in read_csv(tmp_path / "out/sweep.csv")] == [
        row["replay"] for row in second
    ]
    (tmp_path / "order").write_text("retreat")
    with pytest.raises(qbanet.ScenarioError, match="holds another sweep"):
        sweep(2)
    journal.unlink()
    with pytest.raises(qbanet.ScenarioError, match="would be lost"):
        sweep(2)


@pytest.mark.slow
def test_a_notebooks_class_that_has_changed_does_not_resume_a_folder(here, tmp_path):
    def sweep(rounds):
        cell = {"__name__": "cell", "Attack": qbanet.Attack}
        exec(f"class Mine(Attack):\n  def on_open(self, round): round < {rounds}", cell)
        vary = {"players": [1, 3], "in_flight": range(1, 23)}  # Too many to plot.
        traitors = {"attack": cell["Mine"]}
        return qbanet.sweep(None, vary, seeds=1, traitors=traitors, out=tmp_path, executor=here)

    assert sweep(1) == sweep(1)
    with pytest.raises(qbanet.ScenarioError, match="holds another sweep"):
        sweep(2)


@pytest.mark.parametrize(
    "text", ["=1+1", "+a", "-a", "@a", "\t=a", " =a", "\n=a", "007", "1e6", "1/2", "50%", "TRUE"]
)
def test_text_that_a_spreadsheet_would_take_for_something_else_is_marked(text, tmp_path):
    path = write_csv(tmp_path / "a.csv", [{text: text, "number": -1, "words": "2 a\r=1,=2"}])
    assert read_csv(path) == [{f"'{text}": f"'{text}", "number": "-1", "words": "2 a\r=1,=2"}]


def test_a_plot_shows_a_failed_point_that_has_no_value_and_all_of_its_legend(
    here, monkeypatch, tmp_path
):
    drawn, draw = [], plots.draw
    monkeypatch.setattr(plots, "draw", lambda *given: drawn.append(draw(*given)) or drawn[-1])
    vary = {
        "traitors.count": [0, 2],
        "description": [f"a rather long text, number {n}" for n in "12"],
    }
    settings = {"players": 3, "traitors": {"attack": "silent"}, "plot": ["latency_median_s"]}
    rows = qbanet.sweep(None, vary, seeds=1, executor=here, out=tmp_path, **settings)
    assert (rows[-1]["verdict"], rows[-1]["latency_median_s"]) == ("incomplete", None)
    (figure,) = drawn
    rings = [line.get_xydata().tolist() for line in figure.axes[0].lines if line.get_ms() == 12]
    assert [[2, 1]] in rings
    (legend,) = figure.legends
    assert legend.get_texts()[-1].get_text() == "a run was incomplete"
    assert legend.get_window_extent().width <= figure.bbox.width


@pytest.mark.slow
def test_the_command_writes_plots_and_a_page_and_exits_with_1_for_a_violation(tmp_path):
    vary = "--vary=protocol.ca_record=order,signature", "--vary=description=<i>,$\\x$"
    done = command("sweep", "collide", *vary, "--seeds=2", "--out=.", "--json", cwd=tmp_path)
    found = json.loads(done.stdout)
    assert (done.returncode, found["verdicts"]) == (1, {"agreed": 4, "violated": 4})
    assert [row["verdict"] for row in read_csv(tmp_path / "sweep.csv")] == [
        row["verdict"] for row in found["rows"]
    ]
    assert imread(tmp_path / "sweep-sustained_per_s.png").std() > 0
    assert (tmp_path / "sweep-sustained_per_s.pdf").read_bytes().startswith(b"%PDF")
    assert "a run was violated" in (tmp_path / "sweep-sustained_per_s.svg").read_text()
    page = (tmp_path / "sweep.html").read_text("utf-8")
    assert (page.count("data:image/svg"), "http:" in page, "<i>" in page) == (3, False, False)


@pytest.mark.slow
@pytest.mark.parametrize("stroke", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes_to_the_same_rows(stroke, here, tmp_path):
    line = "sweep", "--vary=players=4,5", "--set=rounds=5", "--seeds=250", "--out=.", "--json"
    table = tmp_path / "sweep.csv"
    with subprocess.Popen(
        [*QBANET, *line],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        # A shell's background job ignores Ctrl-C, and so would its children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as first:
        wait_until(lambda: table.exists() and table.read_text().count("\n") > 3)
        first.send_signal(stroke)
        said = first.communicate(timeout=PATIENCE_S)[1].decode()  # Its workers hold the pipe too.
    assert stroke == signal.SIGKILL or (first.returncode, "To resume" in said) == (3, True)
    found = json.loads(command(*line, cwd=tmp_path).stdout)
    assert 3 <= found["resumed_runs"] < 500
    assert found["rows"] == qbanet.sweep(
        None, {"players": [4, 5]}, seeds=250, rounds=5, executor=here
    )
    assert len((tmp_path / "sweep.jsonl").read_text().splitlines()) <= 502


class Fatal(qbanet.Attack):
    status: int = 0

    def on_open(self, round):
        if self.status:
            os._exit(self.status)


def fatal_sweep(players, **options):
    vary = {"traitors.status": [9, 0], "players": players}
    rows = qbanet.sweep({"traitors": {"attack": Fatal}}, vary, seeds=1, **options)
    return [row["verdict"] for row in rows]


@pytest.mark.slow
def test_a_run_that_kills_its_process_is_a_row_and_the_sweep_goes_on():
    assert fatal_sweep([3, 4]) == ["crashed", "crashed", "agreed", "agreed"]


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    (script := tmp_path / "study.py").write_text(
        "import qbanet\n"
        "class Mine(qbanet.Attack): pass\n"
        "print(len(qbanet.sweep(vary={'players': '3:5:3'}, traitors={'attack': Mine})))\n"
        "print(qbanet.search(trials=60, traitors={'attack': Mine}).trials)\n"
    )
    assert subprocess.check_output([sys.executable, script], timeout=PATIENCE_S) == b"15\n60\n"


@pytest.mark.slow
def test_a_sweep_of_processes():
    (row,) = qbanet.sweep(None, {"players": [3]}, seeds=1, engine="processes")
    assert (row["verdict"], row["engine"], row["signatures"]) == ("agreed", "processes", 6)


@pytest.mark.slow
def test_the_search_from_python_gives_a_counterexample_that_replays(here):
    findings = qbanet.search("collide-as-printed", executor=here)
    assert findings.result.verdict == "violated"
    assert qbanet.run(findings.counterexample, engine="sim").reason == findings.result.reason
    clean = qbanet.search(trials=5, min_players=4, traitors={"attack": "forge"}, executor=here)
    assert (clean.trials, clean.counterexample, clean.attacks_fired["forge"] > 0) == (5, None, True)


@pytest.mark.slow
def test_results_are_the_same_on_a_dask_cluster(here, tmp_path):
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        scenario = JITTERY | {"link": {"kgp": "bb84"}}
        expected = qbanet.sweep(scenario, GRID, executor=here)
        assert qbanet.sweep(scenario, GRID, executor=client.get_executor()) == expected
        small = {"players": 3, "trials": 50}
        assert qbanet.search(**small, executor=client) == qbanet.search(**small, executor=here)

        address = f"--scheduler={cluster.scheduler_address}"
        tasks = cluster.scheduler.n_tasks
        done = command(
            "sweep", "--vary=players=3,4", "--json", "--plot=signatures", address, cwd=tmp_path
        )
        assert json.loads(done.stdout)["rows"] == qbanet.sweep(
            vary={"players": [3, 4]}, executor=here
        )
        assert cluster.scheduler.n_tasks > tasks
        tasks = cluster.scheduler.n_tasks
        done = command("search", "collide-as-printed", address, cwd=tmp_path)
        assert (done.returncode, done.stderr, cluster.scheduler.n_tasks > tasks) == (1, "", True)

        assert fatal_sweep([3], executor=client) == ["crashed", "agreed"]
