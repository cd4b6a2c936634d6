"""The checker against a naive judge, on the logs of good runs whose outputs have been damaged.

The naive judge has the whole log at once, ignores its order, and imports nothing from the checker.
"""

from functools import cache

from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from qba_core.wire.events import Decided, Opened, Undecided
from qbanet.verdict.log import Faulted, Ordered
from qbanet.verdict.tally import Tally
from support import Simulation, sha256

BLINK = {"kind": "pause", "node": "p3", "for_s": 1e-6, "after": {"event": "opened"}}
RUNS = [
    {"players": 3, "rounds": 2},
    {"players": 4, "rounds": 3, "general": "rotate", "byzantine": {"p2": "equivocate"}},
    {"players": 4, "rounds": 3, "faults": [{"kind": "kill", "node": "p3", "at_round": 2}]},
    {"players": 3, "rounds": 2, "byzantine": {"p3": "silent"}},
    {"players": 4, "rounds": 4, "in_flight": 2, "protocol": "oral", "byzantine": {"p1": "twins"}},
    {"players": 5, "rounds": 2, "protocol": "recursive", "byzantine": {"p5": "silent"}},
    {"players": 4, "rounds": 2, "protocol": "recursive"},
    # A pause this short makes nobody miss anything, so the naive judge need not know of it.
    {
        "players": 4,
        "rounds": 2,
        "protocol": "recursive",
        "network": {"latency_ms": 20},
        "faults": [BLINK],
    },
    # With such long lists, chance explains no failure.
    {
        "rounds": 2,
        "protocol": {"name": "detectable", "list_length": 5000},
        "byzantine": {"p1": "split"},
    },
    # With so many players the checker soon forgets a round, and an output can come after that.
    {"players": 32, "rounds": 7, "protocol": {"name": "oral", "tolerate": 0}, "trace_rounds": 0},
]


@cache
def log_of(number):
    simulation = Simulation(**RUNS[number])
    simulation.finish()
    return simulation.events


def naive_verdicts(events):
    """Whether each round agreed."""
    setup, verdicts = events[0].setup, {}
    kills = [e for e in events if isinstance(e, Faulted) and e.action == "kill"]
    for opened in (event for event in events if isinstance(event, Opened)):
        own = [event for event in events if getattr(event, "round", None) == opened.round]
        faulty = {*setup.byzantine, *(e.target for e in kills if e.time_s <= opened.time_s)}
        endings = []
        for name in {f"p{n}" for n in range(1, setup.players + 1)} - faulty - {opened.general}:
            decisions = [e.digest for e in own if isinstance(e, Decided) and e.node == name]
            aborts = any(isinstance(e, Undecided) and e.abort and e.node == name for e in own)
            endings.append(decisions + ["abort"] * aborts)
        said = {ending for each in endings for ending in each}
        if setup.protocol == "recursive" and faulty:
            said.discard("abort")
        (ordered,) = (event.digest for event in own if isinstance(event, Ordered))
        verdicts[opened.round] = (
            all(len(each) == 1 for each in endings)
            and len(said) == 1
            and said != {"abort"}
            and (opened.general in faulty or said == {ordered})
        )
    return verdicts


@st.composite
def damaged_logs(draw):
    events = log_of(draw(st.integers(0, len(RUNS) - 1))).copy()
    setup = events[0].setup
    for _ in range(draw(st.integers(0, 4))):
        places = [at for at, e in enumerate(events) if isinstance(e, Decided | Undecided)]
        if not places:
            break
        at = draw(st.sampled_from(places))
        output = events[at]
        if not draw(st.booleans()):  # Else it stays, and what follows repeats it.
            del events[at]
        changed = [
            None,
            output,
            Decided(output.time_s, output.node, output.round, sha256("other"), "other", 5),
            Undecided(output.time_s, output.node, output.round),
            Undecided(output.time_s, output.node, output.round, abort="it was damaged"),
            replace(output, round=draw(st.integers(1, setup.rounds))),
            replace(output, node=f"p{draw(st.integers(1, setup.players))}"),
        ]
        if added := draw(st.sampled_from(changed)):
            last = len(events) - 1  # Only `ended` follows.
            events.insert(draw(st.just(last) | st.integers(at, last)), added)
    return events


@settings(max_examples=600, derandomize=True, database=None, deadline=None)
@given(damaged_logs())
def test_a_damaged_log_is_agreed_only_if_a_naive_judge_says_so(events):
    tally = Tally(events[0].setup)
    for event in events[1:]:
        tally.see(event)
    result, naive = tally.result(), naive_verdicts(events)
    agreed = {outcome.round: outcome.verdict == "agreed" for outcome in result.outcomes}
    assert all(naive[round] for round in naive if agreed[round])
    assert all(naive.values()) or result.verdict != "agreed"
    # It may refuse what the naive judge accepts only if it says that an output came too late.
    if not any("too late to be compared" in warning for warning in result.warnings):
        assert (agreed, result.verdict == "agreed") == (naive, all(naive.values()))
