"""How an engine partitions a node: one byte on the node's standard input for each cut and heal.

Signals would not do. Two that are pending come in either order, and one kills a starting process.
"""

import asyncio
import os
from collections.abc import Callable
from typing import BinaryIO

POSITIONS = {"cut": b"-", "heal": b"+"}


def follow(switch: BinaryIO, cut: Callable[[], None], heal: Callable[[], None]) -> None:
    """Act on what is left of the input, and on whatever comes, until it closes."""
    loop = asyncio.get_running_loop()
    actions = {ord(POSITIONS["cut"]): cut, ord(POSITIONS["heal"]): heal}

    def read() -> None:
        positions = switch.read()  # None if nothing has come.
        if positions == b"":
            loop.remove_reader(switch.fileno())
        for position in positions or b"":
            actions[position]()

    os.set_blocking(switch.fileno(), False)
    loop.add_reader(switch.fileno(), read)
    read()
