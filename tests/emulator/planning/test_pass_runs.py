import json

import pytest
from typer.testing import CliRunner

import qbanet
from qbanet.cli import app
from qbanet.scenario import load

ROUND_PADS = 9  # What each lieutenant of five players spends.


def rates(*arguments):
    done = CliRunner().invoke(app, ["rates", *arguments, "--json"])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def day(**link):
    table = load("micius-day").table
    return table | {"link": table["link"] | link}


@pytest.fixture
def table(tmp_path):
    def write(name, text):
        (path := tmp_path / f"{name}.csv").write_text(text)
        return {"loss_file": str(path)}

    return write


@pytest.mark.slow
def test_a_day_spends_the_key_of_the_poorest_link_as_rates_foretells():
    result = qbanet.run(day(), engine="sim")
    offered = [sum(each.key_bits for each in link.passes) for link in result.links.values()]
    affordable = min(offered[1:]) / (ROUND_PADS * 3 * result.signature_bits)
    assert (result.verdict, result.limited_by) == ("agreed", "key")
    assert affordable - 15 < result.agreements_per_day == result.rounds <= affordable
    foretold = rates("micius-day")
    assert foretold["agreements_per_day"] == pytest.approx(result.rounds, abs=2)
    assert foretold["window"]["passes"]["p1"] == result["links"]["p1"]["passes"]


@pytest.mark.slow
def test_small_pools_lose_the_key_of_cities_that_are_not_in_view_together():
    small = rates("micius-day", "--set", "link.pool_bits=100000", "--set", "link.extra_loss_db=6")
    result = qbanet.run(day(pool_bits=100_000, extra_loss_db=6), engine="sim")
    assert 0.7 * small["agreements_per_day"] < result.rounds <= small["agreements_per_day"]
    assert small["agreements_per_day"] < small["unbounded_agreements_per_day"] / 2


def test_a_link_whose_passes_are_over_still_spends_its_pool(table):
    early, late = table("early", "0,20\n1,20"), table("late", "500,20\n501,20")
    link = {"kgp": "bb84", "block_pulses": 1e9, "pool_bits": 10**8, **early, "p2": late}
    result = qbanet.run({"link": link, "rounds": 3}, engine="sim")
    assert (result.verdict, result.rounds) == ("agreed", 3)


def test_more_rounds_than_the_passes_pay_for_are_incomplete(table):
    link = {"kgp": "bb84", "p4": table("short", "0,36\n10,36")}
    result = qbanet.run({"link": link, "rounds": 10_000}, engine="sim")
    assert result.verdict == "incomplete"
    assert result.reason.startswith("p4's link has no key: its passes are over")
    assert 0 < result.rounds < 100


@pytest.mark.slow
def test_dated_tables_keep_their_order_and_share_a_transmitter(table):
    first = table("first", "utc,loss\n2021-04-27 16:00:00,36\n2021-04-27 16:00:30,36")
    second = table("second", "utc,loss\n2021-04-27 18:00:00,36\n2021-04-27 18:00:30,36")
    link = {"kgp": "bb84", "pool_bits": 10**7, **first, "p1": second}
    alone, shared = (
        qbanet.run({"link": link | {"transmitter": kind}, "whole_window": True}, engine="sim")
        for kind in ("parallel", "shared")
    )
    assert [alone.links[p].passes[0].start_s for p in ("p1", "p2")] == [7200, 0]
    quarter = qbanet.run({"link": link | {"pulse_rate_hz": 2.5e8}}, engine="sim")
    key_bits = [run.links["p2"].passes[0].key_bits for run in (quarter, shared, alone)]
    assert key_bits[0] == key_bits[1] < key_bits[2] / 4  # A smaller block proves a smaller share.
    assert shared.links["p1"].passes == alone.links["p1"].passes
    assert 0 < shared.rounds < alone.rounds / 4


def test_a_window_of_millions_of_rounds_needs_a_limit(table):
    scenario = {"link": {"kgp": "bb84", **table("good", "0,5\n300,5")}, "whole_window": True}
    with pytest.raises(qbanet.ScenarioError, match=r"whole_window: .* up to [\d,]{9,} rounds"):
        qbanet.run(scenario, engine="sim")
    result = qbanet.run(scenario | {"rounds": 2}, engine="sim")
    assert (result.verdict, result.rounds, result.agreements_per_day) == ("agreed", 2, None)


def test_a_station_that_never_sees_the_satellite_is_named():
    with pytest.raises(
        qbanet.RunError, match=r"p3's link yields no key\. .* never rises above 80°"
    ):
        qbanet.run(day(p3={"latitude_deg": 0, "longitude_deg": 0, "min_elevation_deg": 80}))
    foretold = rates("micius-day", "--set", "link.p3.min_elevation_deg=89")
    assert (foretold["agreements_per_day"], foretold["weakest_link"]) == (0, "p3")
    assert "never rises" in foretold["no_key_cause"]
    assert (foretold["transmittance"], foretold["loss_db"]) == (0, None)


def test_a_choice_among_common_satellites_is_asked_of_the_common_table():
    micius = day()["link"]["tle"].strip().splitlines()[-2:]
    twin = [line.replace("41731", "41713") for line in micius]  # The checksums stay right.
    with pytest.raises(qbanet.ScenarioError, match=r"link\.satellite: .*2 satellites"):
        qbanet.run(day(tle="\n".join(micius + twin)), engine="sim")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tle": None}, "link.p1.latitude_deg: a station needs a satellite"),
        ({"tle": "1 2\n2 3"}, "link.tle: line 1 has 3 characters"),
        ({"p2": {"latitude_deg": 1}}, "link.p2.longitude_deg: "),
        ({"p2": {"loss_file": "absent.csv"}}, "link.p2.loss_file: cannot read"),
        ({"p2": {"window_s": 5}}, "link.p2.window_s: set it for all links"),
        ({"start_utc": "27 April"}, "link.start_utc: expected a time such as"),
        ({"transmittance": 0.5}, "transmittance: tle already describes the channel"),
    ],
)
def test_bad_input_is_refused_before_any_process_starts(keys, message):
    with pytest.raises(qbanet.ScenarioError, match=message):
        qbanet.run(day(**keys), engine="processes")


def test_old_elements_bring_a_warning_into_the_result():
    link = {"kgp": "bb84", "tle": day()["link"]["tle"], "latitude_deg": 40, "longitude_deg": 117}
    scenario = {"link": link | {"start_utc": "2021-06-02 00:00", "zenith_transmittance": 0.9}}
    (warning,) = qbanet.run(scenario, engine="sim").warnings
    assert "37 days from the TLE's epoch" in warning
