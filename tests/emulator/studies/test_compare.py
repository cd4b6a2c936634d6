"""`qbanet compare`."""

import csv
import json

import pytest
from msgspec.structs import replace
from typer.testing import CliRunner

import qbanet
from qba_protocols.oral import Oral
from qbanet.cli import app
from qbanet.studies.compare import measure, remarks

slow = pytest.mark.slow


def compare(folder, *options):
    return CliRunner().invoke(app, ["compare", f"--out={folder}", *options])


def row_of(protocol, tolerate, *overrides):
    case = next(
        c for c in measure.cases(tolerate) if (c.protocol, c.tolerate) == (protocol, tolerate)
    )
    return measure.measure(case, measure.settings_with(overrides))[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("comparison")


@pytest.fixture(scope="module")
def summary(folder):
    done = compare(folder, "--tolerate=2", "--json", "--set=network.latency_ms=0.5")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def test_the_runs_give_the_papers_table(summary):
    keys = ("players", "key_links", "count", "count_formula", "silent_outcome")
    table = {
        (row["protocol"], row["variant"], row["tolerate"]): tuple(row[key] for key in keys)
        for row in summary["rows"]
    }
    sources = ("aharonov", "hardy", "qutrit", "singlet")
    assert table == {
        ("circular", "", 1): (3, 3, 6, 6, "agreed"),
        ("circular", "", 2): (4, 4, 12, 12, "agreed"),
        ("oral", "", 1): (4, 6, 9, 9, "agreed"),
        ("oral", "", 2): (7, 21, 156, 156, "agreed"),
        ("recursive", "", 1): (3, 3, 2, 2, "aborted"),
        ("recursive", "", 2): (5, 10, 36, 36, "aborted"),
        **{("detectable", source, 1): (3, 3, 4, None, "agreed") for source in sources},
    }
    assert [line for line in summary["findings"] if line.startswith("recursive does not terminate")]
    assert "network.latency_ms = 0.5" in summary["assumptions"][0]
    assert [line for line in summary["findings"] if "66 tags at f = 2, not 156" in line]


def test_each_design_foretells_the_rate_that_its_spending_allows(summary):
    for row in summary["rows"]:
        assert row["rounds_per_s"] == pytest.approx(row["ceiling_per_s"], rel=0.02), row
        assert row["limited_by"] == "key"
        signs = row["counts"] == "signatures"
        assert (row["key_bits"] > row["authentication_key_bits"]) == signs
        assert row["frame_bytes"] > 16 * row["tags"] > 0


def test_the_files_hold_the_rows_and_are_never_overwritten(summary, folder):
    written = list(csv.DictReader((folder / "compare.csv").read_text().splitlines()))
    assert written == [
        {key: "" if value is None else str(value) for key, value in row.items()}
        for row in summary["rows"]
    ]
    assert (folder / "compare.png").read_bytes().startswith(b"\x89PNG")
    assert "66 tags" in (folder / "compare.svg").read_text()
    again = compare(folder)
    assert (again.exit_code, "holds an earlier comparison" in again.output) == (2, True)


def test_a_size_that_does_not_fit_has_its_formula_alone():
    row = row_of("oral", 10)
    assert (row.measured, row.count, row.key_bits, row.rounds_per_s) == (False, None, None, None)
    assert (row.count_formula, row.tags_formula) == (2_295_012_833_333_700, 8730)
    assert "8,730 tags at f = 10, not 2.3e15, by the formula" in next(remarks.findings([row]))
    assert row_of("recursive", 10).count_formula == 7_441_317_327_980


def test_a_tie_has_no_single_winner():
    case = {"variant": "", "tolerate": 1, "players": 3, "key_links": 3, "measured": True}
    case |= {"counts": "messages", "count_formula": None, "tags_formula": None}
    rows = [
        measure.Row(protocol=name, rounds_per_s=rate, key_bits=bits, **case)
        for name, rate, bits in [("a", 60.41, 9), ("b", 60.42, 5), ("c", 30.0, 5)]
    ]
    (line,) = remarks.findings(rows)
    assert "rate is that of a (3 links), b (3 links)." in line
    assert line.endswith("spent by b (3 links), c (3 links).")


def test_with_key_to_spare_the_network_sets_the_rate():
    row = row_of("oral", 1, ("link.extra_loss_db", 0), ("network.latency_ms", 50))
    assert (row.limited_by, row.rounds_per_s) == ("latency", pytest.approx(10, rel=0.01))


@slow
@pytest.mark.parametrize("transmitter", ["shared", None])
@pytest.mark.parametrize("protocol", ["circular", "oral", "recursive"])
def test_a_long_run_on_the_links_has_the_stated_rate(protocol, transmitter):
    link = {"transmitter": transmitter} if transmitter else {}
    row = row_of(protocol, 1, *((f"link.{key}", value) for key, value in link.items()))
    if protocol == "circular":  # Else a short run also sets tags aside for a large pool.
        link["pool_bits"] = 12_000
    result = qbanet.run(
        engine="sim",
        players=row.players,
        order="1",
        rounds=200,
        protocol={"name": protocol, "auth": "one-time"},
        link={"kgp": "bb84", "extra_loss_db": 25, **link},
        network={"latency_ms": 1},
    )
    assert result.consensus_per_s == pytest.approx(row.rounds_per_s, rel=0.05)


@slow
def test_a_variant_is_marked_checked_and_kept_as_text(tmp_path, monkeypatch):
    (true,) = Oral.contenders
    wrong = replace(true, variant="[red]\x1b", count=lambda *_: 8)
    monkeypatch.setattr(Oral, "contenders", (wrong, replace(true, variant="=1", largest_count=5)))
    shown = " ".join(compare(tmp_path, "--tolerate=1").stdout.split())
    assert r"oral [red]\x1b 4 6 9 (8) m" in shown
    assert r"oral [red]\x1b does not match its formula" in shown
    assert "oral =1 * 4 6 (9) m" in shown
    assert "oral,'=1," in (tmp_path / "compare.csv").read_text()


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--set=players=9", "takes only the keys"),
        ("--set=link.p1.extra_loss_db=3", "takes only the keys"),
        ("--set=link.p1={extra_loss_db=3}", "takes only the keys"),
        ("--set=network.loss=0.1", "takes only the keys"),
        ("--set=link.fidelity=signal", "steady key rate"),
        ("--set=link.kpg=bb84", "kgp"),
        ("--tolerate=0", "--tolerate"),
    ],
)
def test_bad_input_is_refused_before_any_run(option, words, tmp_path):
    done = compare(tmp_path / "out", option)
    assert (done.exit_code, words in done.output) == (2, True), done.output
    assert not (tmp_path / "out").exists()
