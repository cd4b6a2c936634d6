"""What `Attack` offers is the same in every engine, and enough for the built-in attacks."""

import ast
import json
from pathlib import Path

import pytest

import qbanet
from qba_nodes.attacks import base
from support import Simulation

SPY = """
import json
from pathlib import Path

from qbanet import Attack


class Spy(Attack):
    folder: str = ""

    def setup(self):
        self.seen = {}

    def on_open(self, round):
        self.opened_s = self.now_s()
        self.note("open", [self.deadline_s(round) - self.now_s(), self.open_rounds()[round]])
        self.whisper(self.accomplices[0], {"from": self.player, "key": b"\\xff", "pair": (1, 2)})

    def on_sign(self, session, package):
        return None  # The round then lasts long enough for a whisper.

    def on_tick(self, round, step):
        left_s = self.deadline_s(round) - self.now_s()
        self.note(f"tick {step}", [left_s, self.open_rounds()[round]])

    def on_whisper(self, sender, note):
        self.note("whisper", [sender, repr(note)])

    def on_close(self, round):
        self.note("close", [self.deadline_s(round) - self.now_s(), len(self.open_rounds())])
        self.note("took time", self.now_s() > self.opened_s)

    def note(self, name, value):
        self.seen.setdefault(name, value)
        Path(self.folder, self.player).write_text(json.dumps(self.seen))
"""


@pytest.mark.parametrize(
    ("engine", "auth"),
    [
        ("sim", "computational"),
        ("sim", "one-time"),
        pytest.param("processes", "one-time", marks=pytest.mark.slow),
    ],
)
def test_whispers_time_and_the_close_of_a_round(tmp_path, engine, auth):
    (tmp_path / "spy.py").write_text(SPY)
    spy = {"attack": f"{tmp_path / 'spy.py'}:Spy", "folder": str(tmp_path)}
    qbanet.run(
        engine=engine,
        players=4,
        rounds=2,  # `stop` can overtake the last round's `close`.
        protocol={"auth": auth, "tolerate": 1},
        deadlines={"order_s": 0.4, "gather_s": 0.1, "step_s": 0.3},
        byzantine={"p3": spy, "p4": spy},
    )
    assert json.loads((tmp_path / "p3").read_text()) == {
        "open": pytest.approx([0.4, -1], abs=1e-5),
        "tick 0": pytest.approx([0.1, 0], abs=1e-5),
        "tick 1": pytest.approx([0.3, 1], abs=1e-5),
        "whisper": ["p4", repr({"from": "p4", "key": b"\xff", "pair": [1, 2]})],
        "close": [0, 0],
        "took time": True,
    }


class Gossip(qbanet.Attack):
    to: str = "p4"
    size_bytes: int = 1

    def on_open(self, round):
        self.whisper(self.to, bytes(self.size_bytes))


@pytest.mark.parametrize(
    ("misuse", "words"),
    [({"to": "p2"}, "'p2' is no accomplice of p3"), ({"size_bytes": 200_000}, "the limit is")],
)
def test_a_bad_whisper_is_the_traitors_crash(misuse, words):
    result = qbanet.run(engine="sim", byzantine={"p3": {"attack": Gossip} | misuse, "p4": "silent"})
    (crash,) = result.crashes
    assert crash.node == "p3"
    assert words in crash.last_lines[-1]


class Patient(qbanet.Attack):
    def setup(self):
        self.later(0, 5, lambda: None)


def test_a_delay_from_setup_counts_from_the_players_start():
    traitor = Simulation(byzantine={"p3": Patient}).machine("p3")
    traitor.start(1000)  # A process starts at the time of day, and not at 0.
    assert traitor.wake_s == 1005


def attributes_in(tree):
    return {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}


def test_built_in_attacks_use_no_private_member_of_attack():
    own = Path(base.__file__)
    members = attributes_in(ast.parse(own.read_text())) | set(vars(qbanet.Attack))
    private = {name for name in members if name.startswith("_") and not name.endswith("__")}
    assert "_traitor" in private
    callers = {own, own.with_name("traitor.py"), own.with_name("hooks.py")}  # They are no attacks.
    for path in set(own.parent.glob("*.py")) - callers:
        assert not attributes_in(ast.parse(path.read_text())) & private, path.name
