"""The report of protocols other than the circular one."""

import shutil
from pathlib import Path

import pytest

import qbanet
from qbanet.report.file import write_report
from support import read_events

PHASE_KING = Path(__file__).parents[3] / "examples/phase_king.py"

BORROWED = ("the CA", "slot", "ignature", "paper", "undefined", "NaN", "null", "[object")


@pytest.mark.parametrize("scenario", ["traitors", "oral-liars", "recursive-spoiled"])
def test_a_run_does_not_read_its_log_back_yet_writes_the_same_page(run, monkeypatch, scenario):
    with monkeypatch.context() as patch:
        patch.delattr("qbanet.report.page.read_log")
        folder = run(scenario)
    write_report(folder / "events.jsonl", folder / "rebuilt.html")
    assert (folder / "report.html").read_bytes() == (folder / "rebuilt.html").read_bytes()


def test_a_rebuilt_report_runs_none_of_a_users_code(run, tmp_path):
    source, mark = Path(shutil.copy(PHASE_KING, tmp_path)), tmp_path / "ran"
    folder = run(protocol={"name": f"{source}:PhaseKing"})
    written = (folder / "report.html").read_bytes()
    source.write_text(f"open({str(mark)!r}, 'w').close()")
    log = folder / "events.jsonl"
    write_report(log, folder / "report.html")
    assert (folder / "report.html").read_bytes() == written

    named = f'"family":"{source}:PhaseKing"'
    assert '"family":null' in log.read_text()
    log.write_text(log.read_text().replace('"family":null', named))
    write_report(log, folder / "report.html")
    assert not mark.exists()


def test_the_key_of_every_pair_reaches_the_page(tmp_path, data_of):
    protocol = {"name": "oral", "tolerate": 1}
    result = qbanet.run(engine="sim", out=tmp_path, players=12, protocol=protocol)
    assert len(result.authentication_key_bits) == 66
    assert data_of(tmp_path)["spent_bits"]["tags"] == result.authentication_key_bits


def test_a_users_protocol_is_drawn_with_no_code_of_its_own(run, page):
    folder = run(protocol={"name": f"{PHASE_KING}:PhaseKing"}, byzantine={"p2": "silent"})
    page.open(folder, width_px=360)
    assert page.texts("#network .player text, #network .service text") == [
        *("clock", "p1", "p2", "p3", "p4", "p5")
    ]
    assert page.texts("#figures dd") == ["40"]
    page.choose("#track", "What p4")
    senders = [
        event["sender"] for event in read_events(folder, "received") if event["node"] == "p4"
    ]
    assert page.texts("#progress .dot") == [*senders, "end"]
    page.find(".dot.end").click()
    assert "waited in vain for p2. After a deadline, p4 decides A attack" in page.text("#step")
    assert "Deadline: step 1 begins" in page.text("#rows")
    text = page.script("return document.querySelector('main').textContent")
    assert [word for word in BORROWED if word in text] == []
    assert page.script("return document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_an_oral_tree_shows_the_majority_at_each_level(run, page):
    byzantine = {"p1": "equivocate", "p3": "lie", "p10": "lie"}
    page.open(run(players=10, protocol={"name": "oral"}, byzantine=byzantine))
    page.choose("#lieutenant", "p4")
    page.script(
        "const branch = document.querySelectorAll('#tree .branches > details')[2];"
        "branch.open = true; branch.dispatchEvent(new Event('toggle'))"
    )
    votes = dict(zip(page.texts("#tree .path"), page.texts("#tree .votes"), strict=True))
    # The general gave A to the even and B to the odd, and each liar relays the other one.
    assert votes["p1"] == "p2 A p3 A own A p5 B p6 A p7 B p8 A p9 B p10 B"
    assert votes["p1 → p5"] == "p2 B p3 A own B p6 B p7 B p8 B p9 B p10 B"
    assert votes["p1 → p5 → p2"] == "p3 A own B p6 B p7 B p8 B p9 B p10 B"
    assert "A attack majority: 5 of 9" in page.texts("#tree .branch")[0]


@pytest.mark.slow
def test_a_recursive_tree_shows_the_gap_that_causes_an_abort(run, page):
    page.open(run("recursive-spoiled"))
    assert page.text("#figures") == "Aborted rounds 1 of 1"
    assert page.texts("#conditions .mark") == ["✓", "–", "!"]
    assert page.text("#tree .votes") == "own A p3 – p4 –"
    assert page.text("#tree .outcome").startswith("p2 aborts")
    assert "no entry for p3 and p4: the majority of what came" in page.text("#tree .branch")
    page.choose("#lieutenant", "p3")
    assert page.text("#tree .votes") == "p2 A own A p4 A"
    assert page.text("#tree .outcome") == "p3 decides A attack"


@pytest.mark.slow
def test_a_forgers_wrong_positions_are_marked_beside_the_failure_rate(run, page, data_of):
    protocol = {"name": "detectable", "list_length": 32}  # So the page shows whole lists.
    folder = run(protocol=protocol, rounds=20, byzantine={"p2": "forge"})
    page.open(folder)
    result = data_of(folder)["summary"]["result"]
    assert f"Failed rounds {result['failed_rounds']} of 20" in page.text("#figures")
    assert f"Predicted rate {100 * result['predicted_failure_rate']:.3g}%" in page.text("#figures")

    checks = read_events(folder, "checked")
    check = next(each for each in checks if each["what"] == "evidence" and each["wrong"])
    page.choose("#round", f"{check['round']}:")
    assert set(page.texts(".list-row:first-child .named")) == {"1"}
    assert len(page.texts(".strip:last-of-type .named.wrong")) == check["wrong"]
    assert set(page.texts(".strip .wrong")) == {"1"}  # The forger claims 0.


@pytest.mark.slow
@pytest.mark.parametrize("test_length", [0, 5])
def test_an_attacks_card_counts_the_failed_rounds_beside_any_aborts(
    run, page, data_of, test_length
):
    protocol = {"name": "detectable", "list_length": 100, "test_length": test_length}
    folder = run(protocol=protocol, rounds=30, byzantine={"p2": "forge"})
    page.open(folder)
    result, card = data_of(folder)["summary"]["result"], page.text("#gangs")
    assert f"{result['failed_rounds']} rounds failed." in card
    assert ("aborted in" in card, "still agreed" in card) == (test_length > 0, False)
