"""Reading and checking scenarios."""

from qbanet.scenario.loader import Source, load
from qbanet.scenario.resolved import Scenario

__all__ = ["Scenario", "Source", "load"]
