"""The event loop, its tasks and time, and the garbage collector, for our own processes."""

import asyncio
import gc
import time
from collections.abc import Awaitable, Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")
_EPOCH_S = time.time() - time.monotonic()


def now_s() -> float:
    """Unix time that never jumps."""
    return _EPOCH_S + time.monotonic()


def calm_collector() -> None:
    """Only paho makes cycles, one for each message. Collecting as often as usual costs a tenth."""
    gc.freeze()
    gc.set_threshold(5000)
    gc.enable()


def run_loop(main: Coroutine[Any, Any, _T]) -> _T:
    """Like `asyncio.run`, on uvloop where it exists, else on the selector loop that paho needs."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        runner = asyncio.Runner(loop_factory=asyncio.SelectorEventLoop)
    else:
        runner = asyncio.Runner(loop_factory=new_event_loop)
    with runner:
        return runner.run(main)


async def first_of(*jobs: Awaitable[object]) -> None:
    """Run jobs until one ends, cancel the rest, and raise what that one raised."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def was_cancelled() -> bool:
    task = asyncio.current_task()
    return bool(task and task.cancelling())
