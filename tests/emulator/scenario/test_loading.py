"""A scenario as people really save and type it."""

import codecs
import json
import tomllib

import jsonschema
import pytest
from typer.testing import CliRunner

import qbanet
from qbanet.cli import app
from qbanet.scenario import load
from qbanet.scenario.json_schema import json_schema
from qbanet.scenario.reading import bundled
from support import sha256

CLEAN = """players = 4
rounds = 10
order = "进攻 — à l'aube"

[byzantine]
p3 = "forge"
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(app, ["run", "--engine", "sim", *arguments])


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("= 10", "= 1e1").replace("= 4", "= 4.0").encode(),
        CLEAN.replace('p3 = "forge"', 'P3 = "Forge"\n[link]\nkgp = "IDEAL"').encode(),
    ],
    ids=["bom", "utf-16", "no-mark", "big-endian", "crlf", "cr", "floats", "case"],
)
def test_another_spelling_gives_the_same_result(tmp_path, data):
    path = tmp_path / "s.toml"
    path.write_text(CLEAN, "utf-8")
    clean = qbanet.run(path, engine="sim")
    path.write_bytes(data)
    assert qbanet.run(path, engine="sim") == clean
    assert clean.decisions["p2"] == sha256("进攻 — à l'aube")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("player = 5", ["player:", "Did you mean players?"]),
        ("players = 2", ["players:", "at least 3"]),
        ("players = 257", ["players:", "at most 256"]),
        ('players = "5"', ["players:", "no quotes"]),
        ("players = 4.5", ["players:", "whole number"]),
        ("players = true", ["players:", "whole number"]),
        ("rounds = nan", ["rounds:", "whole number"]),
        ("order = attack", ['order = "attack"']),
        ("order = “attack”", ["straight quotes"]),
        ("order = 5", ["order:", "text in quotes"]),
        ("order_bits = 2e8", ["order_bits:", "at most"]),
        ('order = "a"\norder_bits = 8', ["only one of order and order_bits"]),
        ('order_file = "missing.bin"', ["order_file:", "missing.bin", "No such file"]),
        ('general = "p9"', ["general:", "p9"]),
        ("tolerate = 1", ["Did you mean protocol.tolerate?"]),
        ("[protocol]\nrounds = 2", ["protocol.rounds:", "top of the file"]),
        ("[protocol]\ntolerate = 4", ["protocol.tolerate:", "at most 3"]),
        ('[protocol]\non_stall = "recovr"', ["protocol.on_stall:", "Did you mean recover?"]),
        ('[protocol]\ndecision = "vote"', ["protocol.decision:", "majority"]),
        ('[byzantine]\np6 = "forge"', ["byzantine.p6:"]),
        ('[byzantine]\nca = "forge"', ["byzantine.ca:"]),
        ('[byzantine]\np2 = "forje"', ["byzantine.p2:", "Did you mean forge?"]),
        ('[byzantine]\np2 = "forge"\nP2 = "omit"', ["given twice"]),
        ('[byzantine]\np2 = { attack = "silent", form_round = 2 }', ["Did you mean from_round?"]),
        ('[byzantine]\np2 = { attack = "silent", targets = "p3" }', ['Write ["p3"]']),
        ('[byzantine]\np2 = "mine.py:Mine"', ["mine.py", "No such file"]),
        ('[byzantine]\np2 = "json:JSONDecoder"', ["not a subclass of qbanet.Attack"]),
        ("[network]\nloss = 5", ["network.loss:", "at most"]),
        ("[network.p2-p7]\nloss = 0.1", ["network.p2-p7:"]),
        ("[link.p3]\nzenith_deg = 90", ["link.p3.zenith_deg:"]),
        ('[faults]\nkind = "kill"', ["[[faults]]"]),
        ('[[faults]]\nkind = "kill"', ["faults.1:", "needs a node"]),
        ('[[faults]]\nkind = "kill"\nnode = "p2"\nfor_s = 1', ['kind = "restart"']),
        ("format = 2", ["format:"]),
        ("players = [", ["not valid TOML"]),
    ],
)
def test_a_wrong_scenario_exits_2_and_names_the_file_the_key_and_the_fix(tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text, "utf-8")
    done = run("mine.toml")
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    for word in ["mine.toml", *words]:
        assert word in done.stderr
    assert not (tmp_path / "qbanet-runs").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("honset", "Did you mean honest?"),
        (".", "is a folder"),
        ("--set players", "--set players=7"),
        ("--set protocol=3", "protocol: expected a table"),
        ("--set protocol.epsilon=1e-90", "256-bit signatures"),
        ("--byzantine p2=nothing", "qbanet attacks"),
        ("--engine process", "Did you mean processes?"),
        ("--engine processes --set players=65", "at most 64"),
        ("--engine processes --set order_bits=1e8 --set rounds=99 --set in_flight=99", "GiB"),
        ("--engine processes --broker localhost:1883", "mqtt://HOST:PORT"),
        ("--engine processes --broker mqtts://127.0.0.1?cafile=none.pem", "none.pem"),
        ("--broker mqtt://127.0.0.1", "cannot use your broker"),
    ],
)
def test_a_wrong_command_line_exits_2_before_anything_starts(tmp_path, line, words):
    done = run(*line.split())
    assert done.exit_code == 2
    assert words in done.stderr
    assert not (tmp_path / "qbanet-runs").exists()


def test_a_limit_that_is_met_late_still_names_the_file(tmp_path):
    (tmp_path / "mine.toml").write_text("players = 65")
    done = run("mine.toml", "--engine", "processes")
    assert (done.exit_code, "mine.toml: players:" in done.stderr) == (2, True)


@pytest.mark.parametrize("order", ["1e6", "true", "007", " two  words ", "a=b", "", "ÄÖ\u0308"])
def test_an_order_on_the_command_line_is_used_exactly(order):
    result = json.loads(run("--json", "--set", f"order={order}").stdout)
    assert result["decisions"]["p2"] == sha256(order)


@pytest.mark.parametrize("order", ["\x1b[2J\x1b]0;x\x07", "[bold red]x[/]", "\x9b2J\u202e", "a\rb"])
@pytest.mark.parametrize("extra", [[], ["--json"], ["collide-as-printed"]])
def test_an_order_stays_text_on_the_terminal(tmp_path, order, extra):
    (tmp_path / "order").write_text(order, "utf-8", newline="")
    done = run(*extra, "--set", "order_file=order")
    assert done.exit_code in (0, 1)
    assert all(char.isprintable() or char == "\n" for char in done.stdout_bytes.decode())
    assert order in done.stdout or not order.isprintable()


def test_paths_in_a_file_are_relative_to_that_file(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/order.bin").write_bytes(b"\0\xff")
    (tmp_path / "sub/s.toml").write_text('order_file = "order.bin"')
    assert load("sub/s.toml").orders.fixed == b"\0\xff"
    assert load("sub/s.toml", [("order", "text")]).orders.fixed == b"text"


def test_the_schema_accepts_every_bundled_scenario_and_refuses_a_typo():
    validator = jsonschema.Draft7Validator(json_schema())
    validator.check_schema(validator.schema)
    for path in bundled().values():
        validator.validate(tomllib.loads(path.read_text("utf-8")))
    for wrong in ({"player": 5}, {"protocol": {"on_stall": "wait"}}, {"link": {"p2": {"x": 1}}}):
        assert not validator.is_valid(wrong)


@pytest.mark.slow
def test_a_bundled_scenario_is_listed_and_copied_but_never_over_a_file(tmp_path):
    def scenarios(*arguments):
        return CliRunner().invoke(app, ["scenarios", *arguments])

    assert list(json.loads(scenarios("--json").stdout)) == list(bundled())
    assert all(name in scenarios().stdout for name in bundled())
    assert scenarios("Traitors", "--out", "mine.toml").exit_code == 0
    assert scenarios("honest", "--out", "mine.toml").exit_code == 2
    assert (tmp_path / "mine.toml").read_bytes() == bundled()["traitors"].read_bytes()
