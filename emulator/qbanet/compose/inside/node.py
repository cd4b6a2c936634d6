"""A node of the `compose` engine. Its configuration is the first line of standard input."""

import signal
import sys

import msgspec

from qba_nodes.config import NodeConfig
from qba_nodes.process import main

if __name__ == "__main__":
    # A container's first process ignores any signal that it does not handle.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if status := main(msgspec.json.decode(sys.stdin.buffer.readline(), type=NodeConfig)):
        sys.exit(status)
    signal.pause()  # The engine ends each container in turn.
