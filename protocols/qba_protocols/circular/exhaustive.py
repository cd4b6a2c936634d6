"""The exhaustive search: every choice of a coalition in one round, session by session.

The sessions that have a traitor at an end are taken in the order of time. A *state* is a list of
moves for those so far. Its run in `sim` withholds all the rest, and is judged like any other. Two
states are merged if the CA's records and what each lieutenant knows are the same.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Executor
from functools import partial
from itertools import combinations, permutations
from typing import NamedTuple

from qba_core.wire import events
from qba_protocols.circular.events import Verified
from qba_protocols.circular.plan import CircularPlan, Ring, ring_of
from qbanet.errors import ScenarioError
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import Scenario, load
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.shrink import shrink
from qbanet.studies.search.trial import SOUND, VIOLATED, Table, play
from qbanet.studies.workers import Workers, pool_of
from qbanet.verdict.result import Result

MAX_PLAYERS = 5

_ORDERS = ("attack", "retreat")
_OTHER = dict(zip(_ORDERS, reversed(_ORDERS), strict=True))
_TEXTS = {"": ""} | {events.labels([order.encode()])[0]: order for order in _ORDERS}
_KEPT_KEYS = ("players", "protocol", "seed")
_BATCH_RUNS = 20


class _Name(NamedTuple):
    signer: str
    forwarder: str
    initiator: str = ""
    step: int = 0


_Accepted = dict[_Name, tuple[str, ...]]  # The orders of each session that the CA accepted.


class _State(NamedTuple):
    moves: list[Table]
    accepted: _Accepted


def exhaust(
    base: Scenario, workers: Workers, on_progress: Callable[[int], None], *, must_end: bool
) -> Findings:
    if base.players > MAX_PLAYERS:
        raise ScenarioError(f"An exhaustive search takes at most {MAX_PLAYERS} players.")
    if ignored := sorted(base.table.keys() - {*_KEPT_KEYS, "byzantine", "description", "expect"}):
        raise ScenarioError(
            f"An exhaustive search is of one round on an ideal network, so it cannot use "
            f"{', '.join(ignored)}."
        )
    table = {key: base.table[key] for key in _KEPT_KEYS if key in base.table}
    table["players"] = base.players
    plan, findings = build_blueprint(load(table), "sim").plan, Findings()
    assert isinstance(plan, CircularPlan)
    ring = ring_of(base.players, "p1")
    with pool_of(workers) as pool:
        for traitors in [tuple(base.byzantine)] if base.byzantine else _coalitions(ring):
            explorer = _Explorer(table, plan, ring, traitors, must_end)
            best = SOUND
            for trial, result, severity in explorer.runs(pool):
                findings.count(result)
                on_progress(findings.trials)
                if severity > best:
                    best, findings.counterexample = severity, trial
                    findings.first_finding = findings.first_finding or findings.trials
                if severity == VIOLATED:
                    break
            findings.states += explorer.states
            if findings.counterexample:
                findings.counterexample, outcome = shrink(
                    findings.counterexample,
                    must_end=must_end,
                    most_traitors=base.plugin.most_traitors,
                )
                findings.result = outcome.result
                break
    return findings


def _coalitions(ring: Ring) -> Iterator[tuple[str, ...]]:
    """The largest first. Turning the ring changes nothing, so each shape comes once."""
    for size in range(ring.size - 1, 0, -1):
        for general in ((ring.general,), ()):
            for slots in combinations(range(ring.size), size - len(general)):
                turned = (
                    sorted((slot + by) % ring.size for slot in slots) for by in range(ring.size)
                )
                if list(slots) == min(turned):
                    yield (*general, *(ring.lieutenants[slot] for slot in slots))


class _Explorer:
    def __init__(
        self,
        table: Table,
        plan: CircularPlan,
        ring: Ring,
        traitors: tuple[str, ...],
        must_end: bool,
    ) -> None:
        self.states = 0
        self._table, self._plan, self._ring, self._traitors = table, plan, ring, traitors
        self._play = partial(_play, must_end)

    def runs(self, pool: Executor) -> Iterator[tuple[Table, Result, int]]:
        """Each run's table, result and severity."""
        frontier: list[_State] = []
        for name in (None, *self._sessions()):
            states = {self._key(state, name): state for state in reversed(frontier)}
            scripts = [[]] if name is None else self._extended(list(states.values()), name)
            tables = [self._scripted(moves) for moves in scripts]
            batches = [tables[at : at + _BATCH_RUNS] for at in range(0, len(tables), _BATCH_RUNS)]
            jobs = deque(pool.submit(self._play, batch) for batch in batches)
            played = (one for _ in batches for one in jobs.popleft().result())
            for moves, table, (result, severity, accepted) in zip(
                scripts, tables, played, strict=True
            ):
                yield table, result, severity
                state = _State(moves, accepted)
                self.states += states.setdefault(self._key(state, name), state) is state
            frontier = sorted(states.values(), key=lambda state: len(state.moves))

    def _sessions(self) -> Iterator[_Name]:
        ring = self._ring
        orders = [_Name(ring.general, name) for name in ring.lieutenants]
        hops = [
            _Name(ring.after(initiator, hop), ring.after(initiator, hop + 1), initiator)
            for hop in range(ring.size)
            for initiator in ring.lieutenants
        ]
        relays = [
            _Name(signer, forwarder, step=step)
            for step in range(1, self._plan.recovery_steps + 1)
            for signer, forwarder in permutations(ring.lieutenants, 2)
        ]
        return (name for name in orders + hops + relays if set(name[:2]) & set(self._traitors))

    def _extended(self, states: list[_State], name: _Name) -> list[list[Table]]:
        named = {key: value for key, value in name._asdict().items() if value}
        return [
            [*state.moves, named | choice]
            for state in states
            for choice in self._choices(state.accepted, name)
        ]

    def _choices(self, accepted: _Accepted, name: _Name) -> list[Table]:
        """All but withholding the session, which is the state as it stands."""
        ring, orders = self._ring, self._orders(accepted)
        if name.initiator:
            hop = sum(other.initiator == name.initiator for other in accepted)
            if name.signer != ring.after(name.initiator, hop) or name.signer not in orders:
                return []
        if name.step:
            lacking = [s for s in orders if (name.forwarder, s) not in self._known(accepted, name)]
            if name.signer not in self._traitors:
                return [{}] if lacking else []
            return self._relays(orders, lacking)
        if name.signer not in self._traitors:
            return [{}, {"forged": True}]
        if not name.initiator:
            first, second = ([order] for order in _ORDERS)
            twice = {"orders": first, "again": second}
            return [{"orders": first}, {"orders": second}, twice, {"orders": first, "late": True}]
        true = [orders[ring.after(name.initiator, position)] for position in range(hop + 1)]
        false = [[*true[:at], _OTHER[true[at]], *true[at + 1 :]] for at in range(hop + 1)]
        return [{}, {"late": True}, {"again": true}, *({"orders": wrong} for wrong in false)]

    def _relays(self, orders: dict[str, str], lacking: list[str]) -> list[Table]:
        def relay(chosen: dict[str, str]) -> Table:
            return {"orders": [chosen.get(slot, "") for slot in self._ring.lieutenants]}

        subsets = (c for size in range(len(lacking)) for c in combinations(lacking, size + 1))
        true = [relay({slot: orders[slot] for slot in subset}) for subset in subsets]
        empty = [slot for slot in self._ring.lieutenants if slot not in orders]
        false = [relay({slot: _OTHER[orders.get(slot, _ORDERS[1])]}) for slot in lacking + empty]
        return true + false + [whole | {"late": True} for whole in true[-1:]]

    def _orders(self, accepted: _Accepted) -> dict[str, str]:
        general = self._ring.general
        return {
            name.forwarder: held[0] for name, held in accepted.items() if name.signer == general
        }

    def _known(self, accepted: _Accepted, at: _Name) -> dict[tuple[str, str], tuple[str, int]]:
        """For each lieutenant and slot, by the end of that step: its order, and when it came."""
        ring, known = self._ring, dict[tuple[str, str], tuple[str, int]]()
        for name, held in accepted.items():
            first = name.forwarder if name.signer == ring.general else name.initiator
            for position, order in enumerate(held):
                if order and name.step <= at.step:
                    slot = ring.after(first or ring.lieutenants[0], position)
                    known.setdefault((name.forwarder, slot), (order, max(name.step, at.step - 2)))
        return known

    def _key(self, state: _State, at: _Name | None) -> Hashable:
        accepted = state.accepted
        if at is None or not at.step:
            return frozenset(item for item in accepted.items() if not item[0].step)
        finished = frozenset(
            name.forwarder for name in accepted if name.forwarder == name.initiator
        )
        known = self._known(accepted, at)
        # To relay a slot in step 1 is to give up the right to do so in step 2.
        for name, held in accepted.items():
            if name.step == 1 and at.step <= 2:
                for slot, order in zip(self._ring.lieutenants, held, strict=False):
                    if known.get((name.signer, slot)) == (order, 1):
                        known[name.signer, slot] = order, 0
        return frozenset(known.items()), finished

    def _scripted(self, moves: list[Table]) -> Table:
        byzantine = {
            traitor: [
                {"attack": "script", "moves": [m for m in moves if self._mover(m) == traitor]}
            ]
            for traitor in self._traitors
        }
        return self._table | {"byzantine": byzantine}

    def _mover(self, move: Table) -> str:
        mover: str = move["signer"] if move["signer"] in self._traitors else move["forwarder"]
        return mover


def _play(must_end: bool, tables: list[Table]) -> list[tuple[Result, int, _Accepted]]:
    played = []
    for table in tables:
        outcome = play(table, must_end=must_end)
        accepted = {
            _Name(event.signer, event.forwarder, event.initiator, event.step): tuple(
                _TEXTS[label] for label in event.orders
            )
            for event in outcome.events
            if isinstance(event, Verified) and not event.refused
        }
        played.append((outcome.result, outcome.severity, accepted))
    return played
