"""An outage of the broker explains only the rounds that it overlapped. The events are hand-made."""

import json

import pytest

from qba_core.wire import events
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load
from qbanet.verdict import log
from qbanet.verdict.tally import Tally
from support import sha256

SETUP = build_blueprint(load({"players": 3}), "processes").setup

# It opens at 100 s, stalls, and ends at 110 s in a disagreement.
BAD_ROUND = [
    events.Opened(100.0, "ca", 1, "p1"),
    log.Ordered(100.0, "runner", 1, sha256("a"), "a", 1),
    events.Stalled(105.0, "ca", 1, [events.Wait("p2", "p2", "p3", "send the package")]),
    events.Closed(110.0, "ca", 1, 2, [0] * 3, [0] * 3),
    events.Decided(110.0, "p2", 1, sha256("a"), "a", 1, recovered=True),
    events.Decided(110.0, "p3", 1, sha256("b"), "b", 1, recovered=True),
]


def result_of(seen):
    tally = Tally(SETUP)
    for event in seen:
        tally.see(event)
    return tally.result()


@pytest.mark.parametrize(
    ("lost_s", "quiet_s", "back_s", "cause"),
    [
        (10, 1, 11, "violation"),
        (120, 1, 121, "violation"),
        (103, 0, 104, "outage"),
        (90, 0, 99, "outage"),  # What it had lost was still being resent.
        (160, 58, 161, "outage"),  # It noticed only a minute later.
        (10, 1, None, "outage"),  # A program that does not say when it is back.
        (120, None, 121, "outage"),  # Or when it last heard the broker.
    ],
)
def test_only_an_outage_in_the_round_explains_its_violation(lost_s, quiet_s, back_s, cause):
    outage = [events.Disconnected(lost_s, "p3", quiet_s)]
    outage += [events.Reconnected(back_s, "p3")] if back_s else []
    seen = [*outage, *BAD_ROUND] if lost_s < 100 else [*BAD_ROUND, *outage]
    result = result_of([*seen, log.Ended(200.0, "runner")])
    verdict = "violated" if cause == "violation" else "incomplete"
    assert (result.cause, result.verdict, result.outcomes[0].verdict) == (cause, verdict, verdict)
    assert result.reconnections == {"p3": 1}


@pytest.mark.parametrize(("last_heard_s", "cause"), [(50, "outage"), (150, "violation")])
def test_a_node_that_falls_silent_explains_no_round_before_its_last_word(last_heard_s, cause):
    started = [events.Started(0.0, node) for node in ("ca", "p1")]
    last_word = events.Counted(last_heard_s, "p1", 2, 0)
    end = [events.Stopped(200.0, "ca"), log.Ended(200.0, "runner")]
    assert result_of([*started, *BAD_ROUND, last_word, *end]).cause == cause


def test_a_stored_log_that_names_silent_nodes_only_in_words_is_upgraded(tmp_path):
    with (tmp_path / "events.jsonl").open("wb") as file:
        writer = log.LogWriter(file)
        writer.write(log.Began(0.0, "runner", 1, SETUP))
        writer.write(events.Disconnected(1.0, "runner"))
        writer.flush()
        cause = "nothing came from ca or link for 18 s"
        ended = {"event": "ended", "time_s": 20, "node": "runner", "cause": cause}
        file.write(json.dumps(ended).encode() + b"\n")
    _, *seen = log.read_log(tmp_path / "events.jsonl")
    assert (seen[-1].silent, result_of(seen).cause) == (["ca", "link"], "outage")
