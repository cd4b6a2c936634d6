"""A node that the runner starts."""

import gc
import sys

gc.disable()  # Imports make no garbage. `calm_collector` starts it again.

from qba_nodes.process import main_from_input  # noqa: E402

sys.exit(main_from_input())
