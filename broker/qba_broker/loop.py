"""The event loop and the garbage collector, for our own processes."""

import asyncio
import gc
from collections.abc import Coroutine
from typing import Any, TypeVar

_T = TypeVar("_T")


def calm_collector() -> None:
    """Only paho makes cycles, one for each message. Collecting as often as usual costs a tenth."""
    gc.freeze()
    gc.set_threshold(5000)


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
