"""Runs trials on every core, and stops at the first that breaks the protocol."""

import gc
import multiprocessing
import os
import signal
import threading
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import tomli_w

from qbanet.planning.blueprint import draw_up
from qbanet.scenario import Scenario, load
from qbanet.search.shrink import shrink
from qbanet.search.trial import Table, draw, play
from qbanet.verdict.result import Result

_BATCH_TRIALS = 25


@dataclass
class Findings:
    """The counts show that the trials did reach the checks."""

    trials: int = 0
    recovered_trials: int = 0
    incomplete_trials: int = 0
    attacks_fired: Counter[str] = field(default_factory=Counter)
    refusals_by_check: Counter[str] = field(default_factory=Counter)
    counterexample: Table | None = None
    result: Result | None = None

    def count(self, result: Result) -> None:
        self.trials += 1
        self.recovered_trials += bool(result.recovered_rounds)
        self.incomplete_trials += result.verdict == "incomplete"
        self.refusals_by_check.update(result.refusals_by_check)
        for fired in result.attacks_fired_by_name.values():
            self.attacks_fired.update(fired)

    def as_toml(self) -> str:
        assert self.counterexample
        assert self.result
        head = {"description": f"Found by qbanet search. {self.result.reason}"}
        byzantine = {
            player: attacks[0]["attack"] if [len(one) for one in attacks] == [1] else attacks
            for player, attacks in self.counterexample["byzantine"].items()
        }
        table = self.counterexample | {"byzantine": byzantine}
        return tomli_w.dumps(head | {"expect": self.result.verdict} | table)


def hunt(
    base: Scenario,
    *,
    trials: int,
    least_players: int,
    workers: int,
    on_progress: Callable[[int], None] = lambda _: None,
) -> Findings:
    """The findings are the same on any number of workers."""
    for players in range(least_players, base.players + 1):  # Refuse bad input before any trial.
        draw_up(load(base.table | {"players": players}), "sim")
    findings = Findings()
    with closing(_outcomes(base, trials, least_players, workers)) as outcomes:
        for result, broken in outcomes:
            findings.count(result)
            on_progress(findings.trials)
            if broken:
                break
    if broken:
        findings.counterexample, outcome = shrink(draw(base, least_players, findings.trials - 1))
        findings.result = outcome.result
    return findings


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _outcomes(
    base: Scenario, trials: int, least_players: int, workers: int
) -> Generator[tuple[Result, bool], None, None]:
    batches = (range(n, min(n + _BATCH_TRIALS, trials)) for n in range(0, trials, _BATCH_TRIALS))
    job = partial(_play_batch, base.table, least_players)
    if workers == 1 or trials <= _BATCH_TRIALS:
        for batch in batches:
            yield from job(batch)
        return
    with multiprocessing.get_context("spawn").Pool(workers, _start_worker) as pool:
        for outcomes in pool.imap(job, batches):
            yield from outcomes


def _play_batch(table: Table, least_players: int, numbers: range) -> list[tuple[Result, bool]]:
    base = load(table)
    return [play(draw(base, least_players, number))[:2] for number in numbers]


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends the pool.
    gc.set_threshold(50_000)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
