"""A run uses the code that it was given, with all that this imports, and nobody else's."""

import json
import pickle
import shutil
import sys
from types import ModuleType

import pytest
from typer.testing import CliRunner

import qbanet
from own_code import DISOBEY, OBEY, RELAY, imported, register, write
from qbanet.cli import app
from qbanet.scenario import load
from qbanet.scenario.shelf import reading_once
from qbanet.studies.values import parse_axis
from support import Simulation, command, sha256, slow


def verdict(protocol, engine="sim", **settings):
    result = qbanet.run(engine=engine, players=3, protocol={"name": protocol}, **settings)
    assert result.crashes == []
    return result.verdict


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


# Each is the text of `rules.py`, and other files. PICK stands for the function that decides.
LAYOUTS = {
    "module": ("PICK", {}),
    "package": (
        "from kit import pick",
        {
            "kit/__init__.py": "from .a.b import *",
            "kit/a/b.py": "from ..c import pick",
            "kit/c.py": "PICK",
        },
    ),
    "no __init__": ("import kit.c as c\npick = c.pick", {"kit/c.py": "PICK"}),
    "star": (
        "from kit import *\npick = c.pick",
        {"kit/__init__.py": "__all__ = ['c']", "kit/c.py": "PICK"},
    ),
    "circle": (
        "from kit.a import pick",
        {"kit/a.py": "from . import b\nPICK", "kit/b.py": "from . import a"},
    ),
    "import_module": (
        "import importlib\npick = importlib.import_module('c').pick",
        {"c.py": "PICK"},
    ),
    "computed": (
        "from importlib import import_module\npick = import_module(f'kit.c{1}').pick",
        {"kit/c1.py": "PICK"},
    ),
    "renamed import_module": (
        "from importlib import import_module as get\npick = get(chr(99)).pick",
        {"c.py": "PICK"},
    ),
    "find_spec": (
        "import importlib.util\nif importlib.util.find_spec('c'): from c import pick",
        {"c.py": "PICK"},
    ),
    "resolve_name": ("import pkgutil\npick = pkgutil.resolve_name('c:pick')", {"c.py": "PICK"}),
    "pickled earlier": (
        "import c, pickle\npick = pickle.loads(b'cc\\npick\\n.')",
        {"c.py": "PICK"},
    ),
    "unknown name": ("pick = __import__(chr(99)).pick", {"c.py": "PICK"}),
    "optional": (
        "try: import broken\nexcept SyntaxError: from c import pick",
        {"c.py": "PICK", "broken.py": "("},
    ),
    "library's name": (
        "import json, numpy\njson.loads, numpy.pi\nPICK",
        {"json.py": "1/0", "numpy/notes.txt": ""},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_folders_each_get_their_own_modules_and_need_the_disk_no_more(layout, tmp_path):
    rules, more = LAYOUTS[layout]
    with reading_once():
        for name, pick in ("a", OBEY), ("b", DISOBEY):
            files = {file: text.replace("PICK", pick) for file, text in more.items()}
            write(tmp_path / name, RELAY | files | {"rules.py": rules.replace("PICK", pick)})
            load({"protocol": f"{tmp_path}/{name}/relay.py:Relay"})
            shutil.rmtree(tmp_path / name)
        verdicts = [
            Simulation(players=3, protocol=f"{tmp_path}/{name}/relay.py:Relay").finish().verdict
            for name in "aba"
        ]
    assert verdicts == ["agreed", "violated", "agreed"]
    assert not {"rules", "relay", "kit", "c"} & sys.modules.keys()


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path(__file__).with_name('kit').joinpath('pick.txt').read_text()",
        "importlib.resources.files('kit').joinpath('pick.txt').read_text()",
        "pkgutil.get_data('kit', 'pick.txt')",
    ],
)
def test_code_finds_the_data_files_of_its_own_folder(text, tmp_path):
    rules = f"import importlib.resources, pkgutil\nexec({text})"
    for name, pick in ("a", OBEY), ("b", DISOBEY):
        files = {"rules.py": rules, "kit/__init__.py": "", "kit/pick.txt": pick}
        write(tmp_path / name, RELAY | files)
    assert [verdict(f"{tmp_path}/{name}/relay.py:Relay") for name in "ab"] == ["agreed", "violated"]


@pytest.mark.parametrize("condition", ["True", "lib not in sys.path"])
def test_folders_that_a_file_puts_on_the_import_path_are_its_own_too(
    condition, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    head = f"""import os, sys
lib = os.path.dirname(__file__) + '/lib'
if {condition}: sys.path.insert(0, lib)
import rules"""
    for name, pick in ("a", OBEY), ("b", DISOBEY):
        write(tmp_path / name, {"relay.py": head + RELAY["relay.py"], "lib/rules.py": pick})
    verdicts = [verdict(f"{tmp_path}/{name}/relay.py:Relay") for name in "aba"]
    assert verdicts == ["agreed", "violated", "agreed"]
    assert not [entry for entry in sys.path if entry.startswith(str(tmp_path))]
    code = load({"protocol": f"{tmp_path}/a/relay.py:Relay"}).plugin_code
    assert code.snapshot[-1].path == f"{tmp_path}/a/lib/rules.py"


@pytest.mark.parametrize("line", ["from . import rules", "from kit import rules", "import rules"])
def test_a_file_within_a_package(line, tmp_path):
    text = RELAY["relay.py"].replace("import rules", line)
    write(tmp_path / "kit", {"__init__.py": "", "my-relay.v2.py": text, "rules.py": OBEY})
    assert verdict(f"{tmp_path}/kit/my-relay.v2.py:Relay") == "agreed"


@pytest.mark.parametrize("way", ["file", "module"])
def test_an_imported_namesake_is_neither_used_nor_replaced(way, tmp_path, monkeypatch):
    write(tmp_path, RELAY | {"rules.py": OBEY})
    monkeypatch.chdir(tmp_path)
    for name in "relay", "rules":
        monkeypatch.setitem(sys.modules, name, namesake := ModuleType(name))
    name = "relay.py:Relay" if way == "file" else "relay:Relay"
    assert verdict(name) == "agreed"
    write(tmp_path, {"rules.py": DISOBEY})
    assert verdict(name) == "violated"  # Each run reads the code anew.
    assert sys.modules["rules"] is namesake


@pytest.mark.parametrize("name", ["relay:Relay", "kit.relay:Outer.Inner", "my dir/relay.py:Relay"])
def test_a_lone_name_of_code_is_not_taken_for_a_range(name):
    assert parse_axis("--vary", f"protocol={name}").labels == [name]


def test_one_node_can_run_code_from_two_folders(tmp_path):
    relay = RELAY["relay.py"].replace("rules.pick(frame)", "self.majority([rules.pick(frame)])")
    write(tmp_path / "a", {"relay.py": relay, "rules.py": "def pick(frame): return b'a'"})
    decide = "def decide(slots, default):\n  import rules\n  return slots[0] + rules.END"
    write(tmp_path / "b", {"vote.py": decide, "rules.py": "END = b'b'"})
    protocol = {"name": f"{tmp_path}/a/relay.py:Relay", "decision": f"{tmp_path}/b/vote.py:decide"}
    assert qbanet.run(engine="sim", protocol=protocol).decisions["p2"] == sha256("ab")


LIAR = """
from qbanet import Attack
from relay import Told

class Liar(Attack):
    def on_send(self, receiver, frame):
        return Told(frame.round, receiver.encode()) if isinstance(frame, Told) else frame
"""


@pytest.mark.parametrize("way", ["file", "named by the protocol"])
def test_an_attack_and_its_protocol_mean_the_same_frames(way, tmp_path):
    relay = RELAY["relay.py"] + "    attacks = {'lie': 'liar:Liar'}"
    write(tmp_path, {"relay.py": relay, "rules.py": OBEY, "liar.py": LIAR})
    attack = f"{tmp_path}/liar.py:Liar" if way == "file" else "lie"
    assert verdict(f"{tmp_path}/relay.py:Relay", byzantine={"p1": attack}) == "violated"


RICH_FRAME = """
import dataclasses, enum
class Mood(enum.Enum):
    CALM = "calm"
@dataclasses.dataclass(frozen=True)
class Seal:
    mood: Mood
class Told(Frame, frozen=True):
    round: int
    order: bytes
    seal: Seal | None = Seal(Mood.CALM)
"""
CHOOSY_LIAR = """
import relay
from qbanet import Attack
from relay import Mood, Seal, Told

class Liar(Attack):
    def on_send(self, receiver, frame):
        if isinstance(frame, Told) and frame.seal == Seal(Mood.CALM):
            return Told(frame.round, receiver.encode())
        return frame
"""


@pytest.mark.parametrize("engine", ["sim", slow("processes")])
@pytest.mark.parametrize(
    ("protocol", "attack"),
    [("object", "file"), ("file", "object"), ("object", "object"), ("file", "linked file")],
)
def test_frames_are_the_same_classes_however_each_part_is_given(
    protocol, attack, engine, tmp_path, monkeypatch
):
    head, _, rest = RELAY["relay.py"].partition("class Told")
    relay = head + RICH_FRAME + rest[rest.index("class Listener") :]
    check = "import relay\ndef pick(frame):\n  assert type(frame.seal) is relay.Seal\n"
    files = {"relay.py": relay, "rules.py": check + "  return frame.order", "liar.py": CHOOSY_LIAR}
    folder = write(tmp_path / "real", files)
    (tmp_path / "link").symlink_to(folder)
    monkeypatch.setitem(sys.modules, "liar", liar := imported(folder, "liar"))
    monkeypatch.setitem(sys.modules, "relay", module := liar.relay)
    protocols = {"object": module.Relay, "file": f"{folder}/relay.py:Relay"}
    attacks = {
        "object": liar.Liar,
        "file": f"{folder}/liar.py:Liar",
        "linked file": f"{tmp_path}/link/liar.py:Liar",
    }
    assert verdict(protocols[protocol], engine, byzantine={"p1": attacks[attack]}) == "violated"


@pytest.mark.parametrize(
    ("head", "call"),
    [
        ("import importlib", "importlib.import_module"),
        ("from importlib import import_module as get", "get"),
    ],
)
def test_a_class_that_computes_an_import_gets_it_from_its_snapshot(
    head, call, tmp_path, monkeypatch
):
    text = head + RELAY["relay.py"].replace("import rules", f"rules = {call}('RULES'.lower())")
    write(tmp_path, {"relay.py": text, "rules.py": OBEY})
    monkeypatch.setitem(sys.modules, "relay", relay := imported(tmp_path, "relay"))
    assert verdict(relay.Relay) == "agreed"


@pytest.mark.parametrize("way", ["object", "file"])
def test_an_attacks_parameters_may_have_types_of_its_own(way, tmp_path, monkeypatch):
    text = """import enum, msgspec, qbanet
class Mood(enum.Enum):
    CALM, SULKY = "calm", "sulky"
class Reach(msgspec.Struct, frozen=True):
    peers: int = 0
msgspec.convert("calm", Mood)
class Moody(qbanet.Attack):
    mood: Mood = Mood.CALM
    reach: Reach = Reach()
    def on_send(self, receiver, frame):
        return None if self.mood is Mood.SULKY and self.reach == Reach(2) else frame
"""
    moody = imported(write(tmp_path, {"moody.py": text}), "moody")
    monkeypatch.setitem(sys.modules, "moody", moody)
    named = {"attack": f"{tmp_path}/moody.py:Moody", "mood": "sulky"}
    given = {"attack": moody.Moody, "mood": moody.Mood.SULKY} if way == "object" else named
    result = qbanet.run(engine="sim", byzantine={"p3": given | {"reach": {"peers": 2}}})
    assert (result.crashes, result.attacks_fired["p3"] > 0) == ([], True)


@pytest.mark.parametrize("way", ["object", "file"])
def test_what_a_node_pickles_opens_there_and_in_the_users_script(way, tmp_path, monkeypatch):
    rules = """import pathlib, pickle
class Box:
    def __init__(self, order): self.order = order
def pick(frame):
    data = pickle.dumps(Box(frame.order))
    pathlib.Path(__file__).with_name("box.pickle").write_bytes(data)
    assert type(pickle.loads(data)) is Box
    return frame.order
"""
    write(tmp_path, {"relay.py": RELAY["relay.py"] + "import rules", "rules.py": rules})
    relay = imported(tmp_path, "relay")
    for module in relay, relay.rules:
        monkeypatch.setitem(sys.modules, module.__name__, module)
    assert verdict(relay.Relay if way == "object" else f"{tmp_path}/relay.py:Relay") == "agreed"
    assert type(pickle.loads((tmp_path / "box.pickle").read_bytes())) is relay.rules.Box


def test_what_looks_a_module_up_by_its_name_finds_the_nodes_own_copy(tmp_path, monkeypatch):
    rules = """from __future__ import annotations
import dataclasses, importlib.metadata, pickle, typing
assert importlib.metadata.version(__name__) == "1.2"
class Inner: pass
@dataclasses.dataclass
class Box:
    inner: Inner
def pick(frame):
    assert typing.get_type_hints(Box) == {"inner": Inner}
    return pickle.loads(pickle.dumps(frame)).order
"""
    register(write(tmp_path, RELAY | {"rules.py": rules}), "rules", "")
    monkeypatch.syspath_prepend(tmp_path)
    assert verdict("relay:Relay", rounds=2) == "agreed"


def test_a_traceback_quotes_the_line_that_ran_after_its_file_is_edited(tmp_path):
    rules = """import pathlib
class Odd(Exception): pass
def pick(frame):
    pathlib.Path(__file__).write_text("edited\\n" * 9)
    raise Odd("as it was")
"""
    write(tmp_path, RELAY | {"rules.py": rules})
    result = qbanet.run(engine="sim", protocol=f"{tmp_path}/relay.py:Relay", out=tmp_path / "out")
    assert [line.strip() for line in result.crashes[0].last_lines[-3:]] == [
        f'File "{tmp_path}/rules.py", line 5, in pick',
        'raise Odd("as it was")',
        "rules.Odd: as it was",
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"\n1 / 0", "at line 2 of .*rules.py: ZeroDivisionError"),
        (b"\n\ndef (", r"SyntaxError.*rules.py, line 3"),
        (b"import absent", "at line 1 of .*rules.py: .*No module named 'absent'"),
        (b"from rules import x", "cannot import name 'x' from 'rules'"),
        ("x = 1".encode("utf-16"), "UTF-8"),
    ],
)
def test_a_fault_in_an_imported_file_is_named(text, words, tmp_path):
    write(tmp_path, {"relay.py": "import rules"}).joinpath("rules.py").write_bytes(text)
    with pytest.raises(qbanet.ScenarioError, match=words):
        verdict(f"{tmp_path}/relay.py:Relay")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1"])
def test_a_file_is_decoded_as_python_would(encoding, tmp_path):
    head = "# coding: latin-1\r\n" * (encoding == "latin-1")
    text = f"{head}def pick(frame):\r\n  return 'é'.encode()\r\n"
    write(tmp_path, RELAY).joinpath("rules.py").write_bytes(text.encode(encoding))
    assert verdict(f"{tmp_path}/relay.py:Relay", order="é") == "agreed"


COUNTING = """
import functools, typing, relay
Depth = typing.NewType("Depth", int)
calls = 0
@functools.cache
def count(depth=1):
    global calls
    calls += count(Depth(0)) if depth else 0
    return 1
def pick(frame):
    import rules
    count()
    return frame.order if isinstance(frame, relay.Told) and rules.calls == 1 else b"lost"
"""


@pytest.mark.parametrize("engine", ["sim", slow("processes")])
def test_a_class_runs_as_it_is_in_memory_with_its_modules(engine, tmp_path, monkeypatch):
    write(tmp_path, {"relay.py": RELAY["relay.py"] + "import rules", "rules.py": COUNTING})
    relay = imported(tmp_path, "relay")
    for module in relay, relay.rules:
        monkeypatch.setitem(sys.modules, module.__name__, module)
    write(tmp_path, {"rules.py": DISOBEY})
    assert verdict(relay.Relay, engine) == "agreed"
    shutil.rmtree(tmp_path)
    assert verdict("relay:Relay", engine) == "agreed"
    assert relay.rules.calls == 0


@pytest.mark.parametrize("engine", ["sim", slow("processes")])
@pytest.mark.parametrize("line", ["import rules", "pass"], ids=["not yet imported", "with a lock"])
def test_a_class_takes_from_the_disk_what_memory_cannot_give(line, engine, tmp_path, monkeypatch):
    text = "import rules" * (line == "pass") + RELAY["relay.py"].replace("import rules", line)
    write(tmp_path, {"relay.py": text, "rules.py": f"import _thread\nL = _thread.RLock()\n{OBEY}"})
    monkeypatch.setitem(sys.modules, "relay", relay := imported(tmp_path, "relay"))
    assert verdict(relay.Relay, engine) == "agreed"
    assert "rules" not in sys.modules


@pytest.fixture
def plug_ins(tmp_path, monkeypatch):
    relay = RELAY["relay.py"].replace("import rules", "from . import rules")
    relay += "class Outer:\n  Inner = Relay"
    quiet = "import qbanet\nclass Quiet(qbanet.Attack):\n  def on_send(self, *_): return None"
    files = {"__init__.py": "", "relay.py": relay, "rules.py": OBEY, "quiet.py": quiet}
    folder = write(tmp_path / "site-packages/kit", files | {"exits.py": "raise SystemExit"}).parent
    entry_points = """[qbanet.protocols]
dotted = kit.relay:Outer.Inner
extras = kit.relay : Relay [fast, gpu]
absent = kit.absent:Relay
exits = kit.exits:Relay
bare = kit.relay
garbled = !?
[qbanet.attacks]
my_attack = kit.quiet:Quiet [fast]
lost = kit.quiet:Lost
"""
    register(folder, "kit", entry_points)
    register(folder, "damaged", "[qbanet.protocols]\nno equals sign")
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize("name", ["dotted", "extras"])
def test_an_entry_point_may_have_dots_and_extras(plug_ins, name):
    assert verdict(name) == "agreed"


@pytest.mark.parametrize("name", ["my_attack", "My-Attack"])
def test_an_attack_may_be_registered_with_an_underscore(plug_ins, name):
    assert qbanet.run(engine="sim", byzantine={"p3": name}).attacks_fired["p3"] > 0


@pytest.mark.slow
def test_a_broken_entry_point_is_a_warning(plug_ins, tmp_path):
    listed = cli("attacks", "--json")
    assert "my_attack" in json.loads(listed.stdout)
    assert (
        "the package damaged is damaged"
        in command("protocols", cwd=tmp_path, PYTHONPATH=sys.path[0]).stderr
    )
    assert "Warning: the installed attack lost is broken" in listed.stderr
    compared = cli("compare", "--tolerate=1", "--json", "--out", tmp_path / "out")
    assert "oral" in {row["protocol"] for row in json.loads(compared.stdout)["rows"]}
    for name in "absent", "exits", "bare", "garbled":
        assert f"Warning: the installed protocol {name} is left out" in compared.stderr
        with pytest.raises(qbanet.ScenarioError):
            verdict(name)
