"""Long and large runs. Their logs are one real round, repeated."""

import math
import tracemalloc

import msgspec
import pytest

from qbanet.report.file import write_report
from qbanet.verdict.latency import Histogram
from support import read_events


def repeat_round(folder, rounds, change=lambda event: event):
    began, *events, ended = read_events(folder)
    events = [event for event in events if event.get("round") == 1]
    repeated = (
        change(event | {"round": number, "time_s": event["time_s"] + number})
        for number in range(1, rounds + 1)
        for event in events
    )
    lines = msgspec.json.Encoder().encode_lines([began, *repeated, ended])
    (folder / "events.jsonl").write_bytes(lines)


def rebuild(folder):
    write_report(folder / "events.jsonl", folder / "report.html")


def test_memory_does_not_grow_with_the_rounds(run):
    folder = run(players=3, trace_rounds=0)
    peaks_bytes = []
    for rounds in (400, 3000):
        repeat_round(folder, rounds)
        tracemalloc.start()
        try:
            rebuild(folder)
            peaks_bytes.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert peaks_bytes[1] - peaks_bytes[0] < 2600 * 24  # Less than one float for each round.


def test_a_late_violation_is_kept_among_many_eventful_rounds(run, data_of):
    def disobey(event):
        is_it = (event["event"], event["round"]) == ("decided", 400)
        return event | {"digest": "0" * 64} if is_it else event

    folder = run(players=3, byzantine={"p2": "forge"})
    repeat_round(folder, 500, disobey)
    rebuild(folder)
    data = data_of(folder)
    assert [kept["number"] for kept in data["rounds"]] == [*range(1, 100), 400]
    assert data["counts"]["eventful"] == 500
    assert sum(rounds for _, rounds, _, _ in data["latency"]["points"]) == 500


@pytest.mark.slow
def test_the_largest_network_stays_under_5_mb(run, data_of):
    folder = run(players=64, byzantine={"p1": "equivocate", "p9": "forge", "p30": "silent"})
    repeat_round(folder, 13)  # Each is over 400 KB in the page.
    rebuild(folder)
    assert 3_000_000 < (folder / "report.html").stat().st_size < 5_000_000
    assert 1 < len(data_of(folder)["rounds"]) < 13


@pytest.mark.parametrize("share", [0.5, 0.99])
def test_quantiles_are_within_half_a_per_cent(share):
    durations_s = [1e-4 * 1.007**power for power in range(1000)]
    histogram = Histogram()
    for duration_s in durations_s:
        histogram.add(duration_s)
    exact_s = durations_s[math.ceil(share * 1000) - 1]
    assert histogram.quantile_s(share) == pytest.approx(exact_s, rel=0.005)
