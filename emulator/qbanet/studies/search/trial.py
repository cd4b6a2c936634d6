"""One trial: a scenario's table, run in `sim`, and how it fared."""

import gc
from typing import Any, NamedTuple

from qba_core.wire.events import Event
from qbanet.engines.sim import create_world
from qbanet.planning.blueprint import build_blueprint
from qbanet.runner.director import Director
from qbanet.scenario import load
from qbanet.verdict.result import Result

Table = dict[str, Any]

# How bad a finding is. The search tries to turn a lesser one into a violation.
SOUND, INVARIANT, UNFINISHED, VIOLATED = range(4)

_LONGEST_STEPS = 20_000_000
# Such a run is incomplete since it showed too little, and not through a fault of its protocol.
_ALL_ROUNDS_ENDED = ("failure-rate", "aborted", "no-honest-lieutenant")


class Outcome(NamedTuple):
    result: Result
    severity: int
    events: list[Event]
    choices: dict[str, list[list[int]]]  # For each player and attack, the choices that it made.


def play(table: Table, *, must_end: bool = True) -> Outcome:
    """All of a trial becomes garbage at its end, so the collector waits until then."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return _play(table, must_end)
    finally:
        if was_enabled:
            gc.enable()


def _may_be_chance(result: Result) -> bool:
    """Among thousands of short trials, chance alone takes some past `max_failure_rate`."""
    failed, allowed = result.failed_rounds or 0, result.allowed_failed_rounds or 0
    return result.cause == "failure-rate" and failed <= allowed


def _play(table: Table, must_end: bool) -> Outcome:
    scenario, seen = load(table), list[Event]()
    director = Director(build_blueprint(scenario, "sim"), seen.append)
    world = create_world(director)
    world.start()
    if not world.run(_LONGEST_STEPS):
        director.abandon(world.now_s, f"the run had not ended after {_LONGEST_STEPS:,} frames")
    result = director.result({})
    choices = {
        name: [getattr(attack, "made", []) for attack in node.machine.attacks]
        for name, node in world.nodes.items()
        if hasattr(node.machine, "attacks")
    }
    must_end = must_end and result.cause not in _ALL_ROUNDS_ENDED
    if result.verdict == "violated" and not _may_be_chance(result):
        severity = VIOLATED
    elif result.verdict == "incomplete" and (must_end or result.crashes):
        severity = UNFINISHED
    else:
        severity = INVARIANT if result.invariants_broken else SOUND
    return Outcome(result, severity, seen, choices)
