import csv
import json

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from qba_physics.budget import link_budget
from qba_physics.parameters import Link
from qbanet.cli import app
from qbanet.studies.rates.curves import along


def qbanet(line, *more):
    return CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)


def rates(line="", *more):
    result = qbanet(f"rates --json {line}", *more)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_rates_follow_the_formulas_of_the_paper():
    found = rates("--set link.kgp=bb84 --set players=7 --set order_bits=1e8")
    assert found["transmittance"] == pytest.approx(0.354862, rel=1e-5)
    assert found["key_bits_per_s"] == pytest.approx(1e9 * found["key_bits_per_pulse"])
    assert found["signature_bits"] == 67
    assert found["consensus_per_s"] == pytest.approx(3147, rel=0.01)
    losses = [loss for key, loss in found["channel"].items() if key.endswith("loss_db")]
    assert sum(losses) == pytest.approx(found["loss_db"])


def test_bb84_stands_in_for_unlimited_key_and_says_so():
    found = rates()
    assert "unlimited key" in found["notes"][0]
    assert found | {"notes": []} == rates("--set link.kgp=bb84")


def test_the_weakest_link_sets_the_rate():
    line = "--set link.p2.kgp=bb84 --set link.p4.kgp=bb84 --set link.p4.zenith_deg=60"
    found = rates(line)
    assert (found["weakest_link"], list(found["links"])) == ("p4", ["p2", "p4"])
    assert found["key_bits_per_s"] == link_budget(Link(kgp="bb84", zenith_deg=60)).key_bits_per_s
    assert "p4, the weakest link" in qbanet(f"rates {line}").stdout


@pytest.mark.parametrize("kgp", ["bb84", "dmcv-homodyne"])
@pytest.mark.parametrize("setting", ["extra_loss_db=70", "extinction_per_m=1"])
def test_a_link_without_key_has_rate_zero_and_a_cause(kgp, setting):
    line = f"--set link.kgp={kgp} --set link.cutoff=4 --set link.{setting}"
    found = rates(line)
    assert found["consensus_per_s"] == 0
    assert found["no_key_cause"] in " ".join(qbanet(f"rates {line}").stdout.split())


def test_an_eavesdropper_lowers_the_rate():
    points = rates("--set link.kgp=bb84 --sweep link.eavesdrop_fraction=0,0.1,1")["points"]
    unwatched, watched, tapped = (point["key_bits_per_s"] for point in points)
    assert unwatched > watched > tapped == 0


def test_a_failed_solver_says_so():
    keys = ("kgp=dmcv-homodyne", "transmittance=1", "amplitude=3", "excess_noise=1e-9")
    result = qbanet("rates", *(f"--set=link.{key}" for key in keys))
    assert (result.exit_code, result.stdout) == (3, "")
    assert "solver" in result.stderr


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("rates --set link.zenith_deg=90", "link.zenith_deg"),
        ("rates --set link.altitude_km=-1", "link.altitude_km"),
        ("rates --set link.transmittance=nan", "link.transmittance"),
        ("rates --set link.intensities=[0.1,0.5,0]", "link.intensities"),
        ("rates --sweep link.zenith_deg=0:90:4", "link.zenith_deg"),
        ("rates --sweep link.altitude=1,2", "altitude_km"),
        ("rates --sweep players", "START:STOP:COUNT"),
        ("rates --sweep players=3:9", "START:STOP:COUNT"),
        ("rates --sweep players=3:9:1000000000000", "1 to 1000 values"),
        ("rates --sweep players=[]", "1 to 1000 values"),
        ("rates --sweep players=0:9:3:log", "above 0"),
        ("rates --sweep players=3:inf:3", "finite"),
        ("rates --sweep players=3,4 --sweep seed=1,2", "one key"),
        ("rates --out anywhere", "--sweep"),
        ("figures --set link.transmittance=0.5", "link.transmittance"),
        ("figures --only 3", "--only"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(line, named):
    result = qbanet(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert named in result.stderr


@pytest.mark.parametrize(
    ("key", "values", "expected"),
    [
        ("players", "3:9:4", [3, 5, 7, 9]),
        ("order_bits", "1e3:1e7:3:log", [10**3, 10**5, 10**7]),
        ("link.kgp", "bb84,dmcv-heterodyne", ["bb84", "dmcv-heterodyne"]),
        ("link.intensities", "[[0.5,0.1,0],[0.6,0.2,0]]", ["[0.5, 0.1, 0]", "[0.6, 0.2, 0]"]),
    ],
)
def test_each_point_of_a_sweep_is_what_rates_gives_alone(key, values, expected):
    points = rates(f"--set link.cutoff=4 --sweep {key}={values}")["points"]
    assert [point[key] for point in points] == expected
    alone = [rates("--set link.cutoff=4 --set", f"{key}={value}") for value in expected]
    assert [p["consensus_per_s"] for p in points] == [each["consensus_per_s"] for each in alone]


@pytest.mark.slow
def test_a_sweep_writes_its_data_and_a_plot(tmp_path):
    assert qbanet("rates --sweep link.extra_loss_db=0:60:3 --out", tmp_path / "new").exit_code == 0
    rows = read_csv(tmp_path / "new/sweep.csv")
    assert [float(row["consensus_per_s"]) > 0 for row in rows] == [True, True, False]
    assert "block_pulses" in rows[2]["no_key_cause"]
    assert imread(tmp_path / "new/sweep.png").std() > 0
    assert "Rounds a second" in (tmp_path / "new/sweep.svg").read_text()


def test_swept_text_stays_text(tmp_path):
    result = qbanet("rates --out", tmp_path, "--sweep", "order==1+1,$\\x$,[red]\x1b")
    assert "[red]\\x1b" in result.stdout
    assert [row["order"] for row in read_csv(tmp_path / "sweep.csv")][:2] == ["'=1+1", "$\\x$"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"kgp": "dmcv-homodyne", "detector": "untrusted"},
        {"kgp": "dmcv-heterodyne", "excess_noise": 0.05},
    ],
)
def test_an_interpolated_curve_is_that_of_its_solved_links(keys):
    links = [Link(**keys, cutoff=4, altitude_km=km) for km in range(200, 1201, 40)]
    found, solved = along(links), [link_budget(link).key_bits_per_pulse for link in links]
    assert [each.key_bits_per_pulse for each in found] == pytest.approx(solved, rel=5e-4, abs=0)
    assert sum(each.interpolated for each in found) > len(links) / 2
    assert solved[0] > solved[-1] == 0


def test_a_file_is_no_folder_for_figures(tmp_path):
    (taken := tmp_path / "taken").write_text("mine")
    assert qbanet("figures --out", taken).exit_code == 2
    assert taken.read_text() == "mine"


@pytest.mark.slow
def test_figures_hold_the_rates_of_their_links(tmp_path):
    result = qbanet("figures --points 2 --set link.cutoff=4 --out", tmp_path)
    assert result.exit_code == 0
    assert "Solving" in result.stderr
    assert all(imread(tmp_path / f"figure{number}.png").std() > 0 for number in (2, 4, 5))
    assert "DM-CV" in (tmp_path / "figure4.svg").read_text()
    assert read_csv(tmp_path / "figure2.csv")[-1]["sessions"] == "132"

    dmcv = read_csv(tmp_path / "figure4.csv")
    assert {row["panel"] for row in dmcv} == set("abcdef")
    first = next(row for row in dmcv if row["panel"] == "e")
    link = Link(kgp="dmcv-heterodyne", detector="untrusted", altitude_km=200, cutoff=4)
    assert float(first["key_bits_per_pulse"]) == pytest.approx(link_budget(link).key_bits_per_pulse)

    wanted = {"altitude_km": "200.0", "players": "7", "order_bits": "100000000"}
    (row,) = (row for row in read_csv(tmp_path / "figure5.csv") if wanted.items() <= row.items())
    assert float(row["consensus_per_s"]) == pytest.approx(9984, rel=0.01)
