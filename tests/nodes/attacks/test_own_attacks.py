"""A user's own attack, loaded in each way."""

import shutil

import pytest

import qbanet
from support import ROOT, command

EXAMPLE = ROOT / "examples/bribe.py"


def assert_refused(result):
    assert (result.verdict, result.refusals_by_check) == ("agreed", {"order": 4})
    assert result.attacks_fired == {"p3": 4}


@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_the_example_from_its_file(engine):
    assert len(EXAMPLE.read_text().splitlines()) < 30
    assert_refused(qbanet.run(engine=engine, byzantine={"p3": f"{EXAMPLE}:Bribe"}))


def test_a_parameter_reaches_the_attack():
    harmless = {"attack": f"{EXAMPLE}:Bribe", "order": "attack"}
    assert qbanet.run(engine="sim", byzantine={"p3": harmless}).attacks_fired == {"p3": 0}


@pytest.mark.parametrize("name", ["my_attacks:Bribe", "Bribery"])
@pytest.mark.slow
def test_from_a_module_or_an_entry_point(tmp_path, name):
    shutil.copy(EXAMPLE, tmp_path / "my_attacks.py")
    info = tmp_path / "my_attacks-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-attacks\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[qbanet.attacks]\nbribery = my_attacks:Bribe\n")
    done = command("run", f"--byzantine=p3={name}", cwd=tmp_path, PYTHONPATH=str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    assert "20 accepted, 4 refused" in done.stdout


class Clumsy(qbanet.Attack):
    def on_sign(self, session, package):
        return "not a package"


@pytest.mark.parametrize("engine", ["sim", "processes"])
def test_a_broken_attack_is_reported_as_that_nodes_crash(engine, tmp_path):
    result = qbanet.run(engine=engine, byzantine={"p3": Clumsy}, out=tmp_path)
    (crash,) = result.crashes
    assert (result.verdict, crash.node) == ("incomplete", "p3")
    assert "Clumsy.on_sign must return a Package or None, not str" in crash.last_lines[-1]


def test_an_attack_that_cannot_be_imported_is_bad_input(tmp_path):
    (tmp_path / "mine.py").write_text("import qbanet\n\n1 / 0\n")
    with pytest.raises(qbanet.ScenarioError, match="at line 3: ZeroDivisionError"):
        qbanet.run(byzantine={"p3": f"{tmp_path}/mine.py:Mine"})
