"""A node that the runner starts."""

import sys

from qba_nodes.process import main_from_input

sys.exit(main_from_input())
