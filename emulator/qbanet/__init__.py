"""An emulator of circular quantum Byzantine agreement.

Only the names here are public. Each is imported when first used, so that a Byzantine player's
process can import `Attack` alone, and the pytest plugin costs other test suites nothing.
"""

from importlib import import_module

TYPE_CHECKING = False  # Importing it from `typing` would be most of this module's cost.
if TYPE_CHECKING:
    from qba_core.signing import toeplitz_hash
    from qba_core.wire import frames
    from qba_core.wire.package import Package, Session
    from qba_nodes.attacks.base import Attack
    from qbanet.api.network import Network, Round
    from qbanet.api.running import run, run_async
    from qbanet.errors import RunError, ScenarioError
    from qbanet.verdict.result import Result

__version__ = "0.1.0"
__all__ = [
    "Attack",
    "Network",
    "Package",
    "Result",
    "Round",
    "RunError",
    "ScenarioError",
    "Session",
    "frames",
    "run",
    "run_async",
    "toeplitz_hash",
]

_HOMES = {
    "Attack": "qba_nodes.attacks.base",
    "Network": "qbanet.api.network",
    "Package": "qba_core.wire.package",
    "Result": "qbanet.verdict.result",
    "Round": "qbanet.api.network",
    "RunError": "qbanet.errors",
    "ScenarioError": "qbanet.errors",
    "Session": "qba_core.wire.package",
    "run": "qbanet.api.running",
    "run_async": "qbanet.api.running",
    "toeplitz_hash": "qba_core.signing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "frames":
            return import_module("qba_core.wire.frames")
        if name not in _HOMES:
            raise AttributeError(f"module 'qbanet' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
