"""The report in a browser. The `page` fixture fails a test on any console error or request."""

import json

import pytest

import qbanet
from qbanet.report.file import write_report
from support import read_events

WALK = """
const [next, round] = ["next", "round"].map((id) => document.getElementById(id));
const steps = [];
for (let index = 0; index < round.length; index++) {
  for (const [select, at] of [[round, index], [document.getElementById("track"), 0]]) {
    select.selectedIndex = at;
    select.dispatchEvent(new Event("change"));
  }
  steps.push(document.getElementById("step").textContent);
  while (next.ariaDisabled !== "true") {
    next.click();
    steps.push(document.getElementById("step").textContent);
  }
}
return steps;
"""


def assert_well_formed(text):
    for slip in ("undefined", "NaN", "null", "[object", "Infinity"):
        assert slip not in text


def test_the_stepper_walks_a_gathering_through_a_forgery(run, page):
    page.open(run(byzantine={"p3": "forge"}))
    page.choose("#track", "p5's gathering")
    seen = []
    for _ in range(5):
        seen.append(
            (page.text("#step h3"), page.text(".judgement b"), page.texts("#step tbody tr"))
        )
        page.find("#next").click()

    p5, p2, p3, p4 = (f"{name} A attack = A attack" for name in ("p5", "p2", "p3", "p4"))
    accepts = "The CA accepts it."
    assert seen == [
        ("Hop 1 of 4: p5 → p2", accepts, [p5]),
        ("Hop 2 of 4: p2 → p3", "The CA refuses it.", seen[1][2]),
        ("Hop 2 of 4: p2 → p3, attempt 2", accepts, [p5, p2]),
        ("Hop 3 of 4: p3 → p4", accepts, [p5, p2, p3]),
        ("Hop 4 of 4: p4 → p5", accepts, [p5, p2, p3, p4]),
    ]
    assert seen[1][2][0] == "p5 B retreat ≠ differs A attack"
    assert "p5 decides A attack" in page.text("#step")

    page.find("#back").click()
    assert page.text("#step h3") == "Hop 4 of 4: p4 → p5"
    page.find("#back").send_keys("\ue012")  # The left arrow key.
    assert page.text("#step h3") == "Hop 3 of 4: p3 → p4"


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("traitors", {}),
        ("late-reveal", {}),
        ("crash-and-rejoin", {}),
        ("silent-as-printed", {}),
        ("lost-ca", {}),
        ("ten-of-twelve", {}),
        (None, {"byzantine": {"p2": "false-reject", "p4": "chaos"}, "rounds": 3, "in_flight": 3}),
        (None, {"byzantine": {"p2": "omit"}, "rounds": 3, "general": "rotate", "trace_rounds": 0}),
    ],
)
def test_every_signature_has_a_step(run, page, scenario, settings):
    folder = run(scenario, **settings)
    page.open(folder)
    steps = page.script(WALK)
    checks = [event.get("refused") for event in read_events(folder, "verified")]
    accepted, disowned = checks.count(None), checks.count("objection")
    assert sum("The CA accepts it." in step for step in steps) == accepted > 0
    assert sum("Disowned." in step for step in steps) == disowned
    assert sum("The CA refuses it." in step for step in steps) == len(checks) - accepted - disowned
    assert_well_formed(
        " ".join([*steps, page.script("return document.querySelector('main').textContent")])
    )


@pytest.mark.slow
def test_it_tells_how_each_attack_was_stopped(run, page):
    page.open(run("traitors"))
    assert page.text("h1") == "Agreed"
    assert (
        page.text("#gist")
        == "p1 and p3 were traitors. The CA accepted 20 signatures and refused 5."
    )
    assert "refused 5 packages that p3 forwarded" in page.texts(".gang")[1]
    assert page.texts(".player:has(path.traitor) text") == ["p1", "p3"]  # By shape, not colour.
    assert page.texts(".holding .slots") == ["p2 A p3 B p4 C p5 D"] * 2
    assert "the default order applies" in page.texts(".holding")[1]

    page.find(".gang .link").click()
    assert "The general signed 4 different orders" in page.text("#step")
    page.find(".row.refused").click()
    assert page.text("#step h3") == "Order: p1 → p3"
    assert page.texts("#step th")[-1] == "Recorded later"


def test_it_tells_how_the_printed_protocol_was_broken(run, page):
    page.open(run("collide-as-printed"))
    assert page.text("h1") == "Violated"
    assert page.texts("#conditions .mark") == ["✓", "✕", "✓"]
    assert "The defence None." in page.text(".gang")
    assert "Validity was violated" in page.text(".gang")
    assert page.text(".judgement b") == "The CA accepts it, wrongly."
    assert page.texts(".holding .differs small") == ["p2", "p3"]


def test_the_sequence_shows_a_fault_and_its_recovery(run, page):
    page.open(run("crash-and-rejoin"))
    assert page.text("#step h3") == "This gathering stalls"
    assert page.texts("#outcomes tbody tr") == [
        '1 p1 Agreed decided "attack"',
        '2 p1 Agreed decided "attack" after a stall',
        '3 p1 Agreed decided "attack"',
    ]
    page.choose("#filter", "refusals")
    rows = page.text("#rows")
    story = ["p3 is killed", "gathering closes", "Recovery step 1", "Relay from", "p2 decides"]
    assert sorted(story, key=rows.index) == story
    assert "hop 1" not in rows
    page.choose("#round", "3")
    assert "p3 rejoins" in page.text("#rows")
    assert page.texts(".row")[-5].endswith("The CA closes the round")


@pytest.mark.slow
def test_a_large_recovery_is_folded_onto_one_page(run, page):
    page.open(run(players=12, byzantine={"p3": "silent"}))
    assert page.texts("#pager") == []
    rows = page.texts(".row > span")
    assert sum(row.startswith("Relay from p12 to") for row in rows) == 2  # One for each step.
    assert sum("and 7 more decide" in row for row in rows) == 1
    page.choose("#filter", "everything")
    assert page.texts("#pager") != []


@pytest.mark.parametrize("players", [3, 12, 64])
def test_it_fits_a_laptop_and_a_phone(run, page, players):
    page.open(run(players=players, byzantine={"p2": "forge"}))
    assert len(page.texts("#network .player")) == players
    for width_px in (1280, 820, 360):
        page.resize(width_px)
        assert page.script("return document.documentElement.scrollWidth") <= width_px


def test_a_long_run_says_what_it_keeps(run, page):
    page.open(run(players=3, rounds=300, byzantine={"p2": {"attack": "forge", "from_round": 299}}))
    assert "keeps 12 of the 300 rounds: the first 10, and every eventful one" in page.text("#kept")
    assert page.find("#round").get_property("value") == "299: attack, 3 refused"
    assert len(page.texts("#latency .plot, #pools .plot")) == 2
    page.choose("#pool", "p2")
    assert "p2's pool" in page.text("#pools .legend")


def test_rate_and_authentication_figures_are_the_results(tmp_path, page):
    result = qbanet.run(
        engine="sim", out=tmp_path, rounds=5, link={"kgp": "bb84"}, protocol={"auth": "one-time"}
    )
    page.open(tmp_path)
    rates = [result.sustained_per_s, result.paper_consensus_per_s, result.ceilings_per_s["key"]]
    assert page.texts("#rate .bars > b") == [f"{rate:,.0f}" for rate in rates]
    assert "The bottleneck was" in page.text("#rate")
    tag_kbit = sum(result.authentication_key_bits.values()) / 1000
    assert f"{tag_kbit:.0f} kbit in all" in page.text("#tags")
    assert float(page.texts("#bounds td")[-1]) == float(f"{result.epsilon_overall:.1e}")


@pytest.mark.slow
def test_the_pass_chart_has_a_clock_names_and_daylight(run, page, tmp_path):
    (table := tmp_path / "pass.csv").write_text("utc,dB\n2021-06-21 12:00,30\n2021-06-21 12:01,30")
    link = {"kgp": "bb84", "loss_file": str(table), "start_utc": "2021-06-20T22:00:00Z"}
    link |= {"latitude_deg": 51.5, "longitude_deg": -0.1, "p2": {"station": "<b>Kew</b>"}}
    page.open(run(players=3, description="At <i>noon</i>", link=link))
    assert page.text("#verdict #description") == "At <i>noon</i>"
    assert "100% of the passes' key comes from daylight" in page.text("#notices")
    assert page.texts("#links td:first-child")[:2] == ["p1 51.5°N 0.1°W", "p2 <b>Kew</b>"]
    assert page.texts(".ticks span") == ["21 Jun", "04:00", "08:00", "12:00", "16:00", "20:00"]
    assert len(page.texts(".timeline.night .day")) == len(page.texts(".timeline .up")) == 3


def test_links_show_passes_and_an_eavesdropper(run, page):
    folder = run()
    began, *rest = read_events(folder)
    one_pass = {"peak_elevation_deg": None, "least_loss_db": 30, "key_bits": 1000}
    passes = [one_pass | {"start_s": at_s, "end_s": at_s + 10} for at_s in range(0, 30_000, 100)]
    began["setup"]["ceilings_per_s"] = {"key": 1}
    began["setup"]["links"] = {
        "p1": {"kgp": "bb84", "fidelity": "rate", "eavesdropped": False, "passes": passes},
        "p2": {"kgp": "bb84", "fidelity": "signal", "eavesdropped": True},
    }
    block = {"event": "distilled", "time_s": 0, "node": "link", "player": "p2", "pulses": 100}
    block |= {"raw_bits": 8, "disclosed_bits": 0, "key_bits": 0, "epsilon": 0}
    block |= {"error_rate": 0.25, "abort": "too noisy"}
    log = folder / "events.jsonl"
    log.write_text("\n".join(map(json.dumps, [began, block, *rest])))
    write_report(log, folder / "report.html")
    page.open(folder)
    assert page.texts("#links tbody tr") == [
        "p2 tapped 25% 1 of 1 0 0 – –",
        "p1 300 3,000 s 30.0 dB 300 kbit",
    ]
    assert "An eavesdropper tapped the key of p2" in page.text("#gist")


@pytest.mark.parametrize(
    ("order", "shown"),
    [
        (b"</script><img src=x onerror=alert(1)>", "</script><img src=x onerror=alert(1)>"),
        (b"<!--<script> $data ${script} =cmd()", "<!--<script> $data ${script} =cmd()"),
        ("\x1b[2J\u202eevil\u2028".encode(), "\\x1b[2J\\u202eevil\\u2028"),
        (b"\x00\xff\xfe\x80", "\\x00\\xff\\xfe\\x80"),
    ],
)
def test_an_order_stays_text(run, page, tmp_path, order, shown):
    (tmp_path / "order").write_bytes(order)
    scenario = tmp_path / "<img src=x>$style.toml"
    scenario.write_text('order_file = "order"\ndescription = "</script><img src=x>"')
    page.open(run(scenario))
    page.find(".key summary").click()
    assert page.text(".key .text") == shown
    assert page.text("#about").startswith("<img src=x>$style")
    assert page.script("return [document.images.length, document.scripts.length]") == [0, 2]


def test_the_policy_blocks_markup_and_loading(run, page):
    page.open(run())
    assert (
        page.script("try { document.body.innerHTML = '<b>' } catch (e) { return e.name }")
        == "TypeError"
    )
    assert page.script("return fetch('data:,').then(() => 'loaded', () => 'blocked')") == "blocked"
    assert any("Content Security Policy" in line for line in page.console())


@pytest.mark.parametrize("cut_at", [b"started", b"ordered", b"verified", b"decided", b"ended"])
def test_a_killed_runs_page_is_marked_incomplete(run, page, cut_at):
    folder = run("traitors")
    log = folder / "events.jsonl"
    whole = log.read_bytes()
    log.write_bytes(whole[: whole.rindex(b'"event":"' + cut_at) + 12])
    write_report(log, folder / "report.html")
    page.open(folder)
    assert page.text("h1") == "Incomplete"
    assert page.text("#notices").startswith("Incomplete log.")
    assert_well_formed(" ".join([page.text("main"), *page.script(WALK)]))
