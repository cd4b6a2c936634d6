"""Drives a run from the terminal: progress while it lasts, and a clean end on Ctrl-C."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

from qba_broker.loop import calm_collector, run_loop
from qba_core.plan import LINK
from qba_nodes import watchdog
from qbanet.cli.common import STATUS
from qbanet.engines.run import PlannedRun
from qbanet.planning.blueprint import Blueprint
from qbanet.planning.key_waits import key_ready_s
from qbanet.progress import Work, duration, progress
from qbanet.runner.director import Director
from qbanet.scenario.schema import MAX_ROUNDS
from qbanet.verdict.result import Result

_BAR_STEPS = 1000
_NOTABLE_WAIT_S = 5.0


def watch(run: PlannedRun) -> Result:
    calm_collector()
    _tell_of_waits(run.director.blueprint)
    with progress("", total=_BAR_STEPS, refresh=partial(_refresh, run.director)):
        run_loop(until_interrupted(run.complete()))
    assert run.result
    return run.result


async def until_interrupted(job: Awaitable[object]) -> None:
    """Ctrl-C and its like cancel the job, once."""
    running, loop = asyncio.current_task(), asyncio.get_running_loop()
    assert running
    interrupted = broke_in = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted, broke_in
        again, interrupted = interrupted, True
        if watchdog.is_armed():  # A user's code has the thread, and may never give the loop a turn.
            if not broke_in:
                broke_in = True
                raise KeyboardInterrupt
            os.write(2, b"Error: Interrupted, in code of yours that would not stop.\n")
            os._exit(STATUS["incomplete"])
        if not again:  # A second Ctrl-C must not cut the clean-up short.
            loop.call_soon_threadsafe(running.cancel)

    with _on_signals(interrupt), contextlib.suppress(asyncio.CancelledError, KeyboardInterrupt):
        await job


@contextlib.contextmanager
def _on_signals(handler: Callable[..., None]) -> Iterator[None]:
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def _key_ready_s(blueprint: Blueprint, round: int) -> float:
    supply = blueprint.roles[LINK].supply if LINK in blueprint.roles else None
    if supply is None or blueprint.setup.engine == "sim":  # Virtual time costs nothing.
        return 0.0
    return key_ready_s(blueprint.plan, supply, round)


def _tell_of_waits(blueprint: Blueprint) -> None:
    rounds = 1 if blueprint.setup.window_s else blueprint.setup.rounds or 1
    first_s, last_s = _key_ready_s(blueprint, 1), _key_ready_s(blueprint, rounds)
    if max(first_s, last_s) >= _NOTABLE_WAIT_S:
        last = f", and for round {rounds:,} about {duration(last_s)}" * (last_s > first_s)
        print(f"The key for round 1 will take about {duration(first_s)}{last}.", file=sys.stderr)


def _refresh(director: Director, work: Work) -> None:
    share, work.activity = progress_of(director)
    work.done = int(share * _BAR_STEPS)


def progress_of(director: Director) -> tuple[float, str]:
    """How much of the run is done, as a share and in words."""
    setup, judged = director.blueprint.setup, director.tally.judged_rounds
    if setup.window_s and setup.rounds == MAX_ROUNDS:  # The window's end is the only limit.
        share = min(1.0, director.window_time_s / setup.window_s)
        done = f"{judged:,} rounds, {share:.0%} through the window"
    else:
        share, done = judged / (setup.rounds or 1), f"{judged:,} of {setup.rounds:,} rounds"
    return share, f"{done}; {_activity(director)}"


def _activity(director: Director) -> str:
    if director.over:
        return "stopping, and writing the results"
    if director.unstarted:
        return f"waiting for {len(director.unstarted)} nodes to start"
    if director.waiting_for_key:
        blueprint, judged = director.blueprint, director.tally.judged_rounds
        wait_s = _key_ready_s(blueprint, judged + 1) - _key_ready_s(blueprint, judged)
        return "waiting for key" + f", about {duration(wait_s)} for this round" * (wait_s >= 1)
    if director.waiting_for_contact and not director.tally.checker.rounds:
        return "waiting until every station sees the CA"
    rounds = director.tally.checker.rounds.copy()  # The run goes on in another thread.
    stalled = [round.number for round in rounds.values() if round.stalled]
    return f"round {stalled[0]} has passed a deadline" if stalled else "agreeing"
