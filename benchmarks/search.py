"""The cost of a trial of the search, and the time that the exhaustive search takes."""

import time
from random import Random

from benchmarks.yardstick import Row, ed25519_s
from qbanet.scenario import load
from qbanet.studies.search.draw import draw
from qbanet.studies.search.hunt import adversary_of
from qbanet.studies.search.trial import play
from qbanet.studies.workers import cores

_TRIALS = 1500
_MOST_RATIO = 25  # The measured cost of a trial that draws only traitors and jitter.
_MOST_EXHAUSTIVE_S = 120


def _trial_row() -> Row:
    adversary = adversary_of(load())
    play({"link": {"kgp": "bb84"}})  # Imports are no part of a trial.
    spent_s, played = 0.0, 0
    for number in range(_TRIALS):
        start_s = time.process_time()
        table = draw(adversary, 5, Random(number))
        if table.get("rounds", 1) == 1:
            frozenset(adversary.features(play(table)))
            spent_s, played = spent_s + time.process_time() - start_s, played + 1
    trial_s, yardstick_s = spent_s / played, ed25519_s()
    return Row(
        work="A one-round trial of the search, 5 players",
        measured=f"{trial_s * 1e3:.3g} ms",
        yardstick=f"Ed25519, {yardstick_s * 1e6:.3g} µs",
        ratio=trial_s / yardstick_s,
        target=f"at most {_MOST_RATIO}",
        met=trial_s <= _MOST_RATIO * yardstick_s,
    )


def _exhaustive_row() -> Row:
    start_s = time.monotonic()
    findings = adversary_of(load({"players": 4})).exhaust(
        workers=cores(), on_progress=lambda _: None
    )
    if findings.result:
        raise RuntimeError(findings.reason)
    took_s = time.monotonic() - start_s
    return Row(
        work=f"The exhaustive search, 4 players, {findings.states:,} states",
        measured=f"{took_s:.3g} s",
        yardstick="",
        ratio=None,
        target=f"under {_MOST_EXHAUSTIVE_S} s",
        met=took_s < _MOST_EXHAUSTIVE_S,
    )


def measure() -> list[Row]:
    return [_trial_row(), _exhaustive_row()]
