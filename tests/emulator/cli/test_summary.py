"""A result in the terminal."""

import io
import re
import sys

import qbanet
from qbanet.cli.summary import show_result


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_narrow_terminal_breaks_lines_between_words(monkeypatch, capsys):
    result = qbanet.run("collide-as-printed", engine="sim")
    show_result(result, as_json=False)
    piped = "".join(reversed(capsys.readouterr()))
    terminal = Terminal()
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "stderr", terminal)
    show_result(result, as_json=False)
    shown = re.sub(r"\x1b\[[\d;]*m", "", terminal.getvalue())
    assert max(map(len, piped.splitlines())) > 80 >= max(map(len, shown.splitlines()))
    assert shown.split() == piped.split()


def test_a_few_rounds_show_each_outcome(capsys):
    silent = {"attack": "silent", "from_round": 2, "to_round": 2}
    settings = {"general": "rotate", "byzantine": {"p5": silent}, "protocol": {"on_stall": "abort"}}
    show_result(qbanet.run(engine="sim", rounds=3, **settings), as_json=False)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert [line for line in lines if line[:1].isdigit()] == [
        '1 p1 agreed decided "attack"',
        "2 p2 incomplete p1, p3, p4 did not decide",
        '3 p3 agreed decided "attack"',
    ]


def test_many_rounds_show_none():
    counts = [len(qbanet.run(engine="sim", players=3, rounds=n).outcomes) for n in (10, 11)]
    assert counts == [10, 0]
