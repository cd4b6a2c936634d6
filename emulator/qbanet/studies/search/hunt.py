"""The random search: it draws trials, and varies those that have reached something new."""

import re
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor, Future
from random import Random
from typing import NamedTuple

from qba_nodes.code import resolve
from qbanet.errors import ScenarioError
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import Scenario, load
from qbanet.studies.search.adversary import Adversary
from qbanet.studies.search.draw import draw
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.shrink import shrink
from qbanet.studies.search.trial import SOUND, VIOLATED, Table, play
from qbanet.studies.workers import Workers, pool_of
from qbanet.verdict.result import Result

_BATCH_TRIALS = 25
_MOST_BATCHES_AHEAD = 128
_VARIED = 0.3  # The share of trials that vary an earlier one.
_PURSUIT_TRIALS = 1500  # How long it tries to turn a lesser finding into a violation.


class _Played(NamedTuple):
    result: Result
    severity: int
    features: frozenset[Hashable]
    events: int


def adversary_of(base: Scenario) -> Adversary:
    adversary: Adversary = resolve(base.plugin.adversary)(base)
    return adversary


def _must_end(adversary: Adversary) -> bool:
    """A user's own faults or passes can end a run, whatever the protocol promises."""
    base = adversary.base
    passes = any(link.has_passes for link in (base.link, *base.link_overrides.values()))
    return adversary.promises_to_end() and not base.faults and not passes


def hunt(
    base: Scenario,
    *,
    trials: int,
    least_players: int,
    workers: Workers,
    on_progress: Callable[[int], None] = lambda _: None,
    refine: bool = True,
    until_violated: bool = False,
) -> Findings:
    """The findings are the same on any number of workers. Without `refine`, none is shrunk.

    The first then stands, unless it is to be pursued `until_violated`.
    """
    for players in range(least_players, base.players + 1):  # Refuse bad input before any trial.
        build_blueprint(load(base.table | {"players": players}), "sim")
    adversary = adversary_of(base)
    steering, findings = _Steering(adversary, least_players, trials), Findings()
    best: tuple[Table, _Played] | None = None
    with pool_of(1 if trials <= _BATCH_TRIALS and isinstance(workers, int) else workers) as pool:
        for table, played in steering.trials(pool):
            findings.count(played.result)
            on_progress(findings.trials)
            if played.severity > (best[1].severity if best else SOUND):
                best = table, played
                findings.first_finding = findings.first_finding or findings.trials
                if (
                    played.severity == VIOLATED
                    or played.result.crashes
                    or not (refine or until_violated)
                ):
                    break
    findings.states = steering.states
    if best:
        findings.counterexample, findings.result = best[0], best[1].result
        if refine:
            drawn = best[0].get("protocol", {}).keys() - base.table.get("protocol", {}).keys()
            drawn.discard("on_dry_link")  # Without it, a refusal of key stops any run.
            drawn.discard("key_pace")  # Without it, a slow link spends the tolerance.
            findings.counterexample, outcome = shrink(
                best[0],
                must_end=_must_end(adversary),
                most_traitors=base.plugin.most_traitors,
                drawn_options=drawn,
            )
            findings.result = outcome.result
    return findings


class _Steering:
    def __init__(self, adversary: Adversary, least_players: int, trials: int) -> None:
        self._adversary, self._base = adversary, adversary.base
        self._least_players, self._trials = least_players, trials
        self._seen: set[Hashable] = set()
        self._novel: list[Table] = []
        self._weights: list[float] = []  # Cumulative.
        # Findings that are no violation yet, by kind, so that a common kind hides no rare one.
        self._leads: dict[str, list[Table]] = {}

    @property
    def states(self) -> int:
        return len(self._seen)

    def trials(self, pool: Executor) -> Iterator[tuple[Table, _Played]]:
        """A batch is drawn from what was known some batches before, however many workers run."""
        pending: deque[tuple[list[Table], Future[list[_Played | None]]]] = deque()
        drawn = done = 0
        while done < self._trials:
            ahead = min(3 + done // (8 * _BATCH_TRIALS), _MOST_BATCHES_AHEAD)
            while len(pending) < ahead:
                numbers = range(drawn, drawn + min(_BATCH_TRIALS, self._trials))
                tables, drawn = [self._table(number) for number in numbers], numbers.stop
                pending.append((tables, pool.submit(_play_batch, self._base.table, tables)))
            tables, future = pending.popleft()
            for table, played in zip(tables, future.result(), strict=True):
                if played and done < self._trials:
                    done += 1
                    self._learn(table, played, done)
                    yield table, played

    def _table(self, number: int) -> Table:
        random = Random(f"{self._base.seed} {number}")
        if self._leads and random.random() < 0.7:
            lead = random.choice(random.choice([*self._leads.values()]))
            return self._adversary.vary(lead, random, pursuing=True)
        if self._novel and random.random() < _VARIED:
            parent = random.choices(self._novel, cum_weights=self._weights)[0]
            return self._adversary.vary(parent, random, pursuing=False)
        return draw(self._adversary, self._least_players, random)

    def _learn(self, table: Table, played: _Played, done: int) -> None:
        if not played.features <= self._seen:
            self._seen |= played.features
            self._novel.append(table)
            # The latest finds are the rarest, and the shortest can be varied most often.
            self._weights.append(sum(self._weights[-1:]) + len(self._novel) / played.events**2)
        if played.severity > SOUND:
            if not self._leads:
                self._trials = min(self._trials, done + _PURSUIT_TRIALS)
            for line in played.result.invariants_broken or [played.result.verdict]:
                self._leads.setdefault(re.sub(r"\d+", "", line), []).append(table)


def _play_batch(base: Table, tables: list[Table]) -> list[_Played | None]:
    adversary = adversary_of(load(base))
    must_end = _must_end(adversary)
    played: list[_Played | None] = []
    for table in tables:
        try:
            outcome = play(table, must_end=must_end)
        except ScenarioError:  # What was drawn does not go with what the user set.
            played.append(None)
        else:
            played.append(
                _Played(
                    outcome.result,
                    outcome.severity,
                    frozenset(adversary.features(outcome)),
                    len(outcome.events),
                )
            )
            if outcome.result.crashes:  # The search ends there, and each more may take long.
                break
    return played + [None] * (len(tables) - len(played))
