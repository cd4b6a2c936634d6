"""A node that the runner starts. Its configuration comes on standard input, so no file holds it."""

import sys

import msgspec

from qba_nodes.config import NodeConfig
from qba_nodes.process import main

sys.exit(main(msgspec.json.decode(sys.stdin.buffer.read(), type=NodeConfig)))
