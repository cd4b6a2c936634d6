"""An emulator of quantum Byzantine agreement.

Only the names here are public. Each is imported when first used, so that a Byzantine player's
process can import `Attack` alone, and the pytest plugin costs other test suites nothing.
"""

from importlib import import_module

from qbanet.version import __version__ as __version__

TYPE_CHECKING = False  # Importing it from `typing` would be most of this module's cost.
if TYPE_CHECKING:
    from qba_core.player import Role
    from qba_core.protocol import Design, DesignError, Protocol, Request
    from qba_core.signing import toeplitz_hash
    from qba_core.wire.frames import Frame
    from qba_protocols.circular import Circular, frames
    from qba_protocols.circular.attacks.base import Attack
    from qba_protocols.circular.cas.attacks.base import CaAttack
    from qba_protocols.circular.package import Package, Session
    from qbanet import events
    from qbanet.api.network import Network
    from qbanet.api.rounds import PendingRound, Round, Status
    from qbanet.api.running import run, run_async
    from qbanet.api.studies import search, sweep
    from qbanet.errors import RunError, ScenarioError
    from qbanet.verdict.result import Result

__all__ = [
    "Attack",
    "CaAttack",
    "Circular",
    "Design",
    "DesignError",
    "Frame",
    "Network",
    "Package",
    "PendingRound",
    "Protocol",
    "Request",
    "Result",
    "Role",
    "Round",
    "RunError",
    "ScenarioError",
    "Session",
    "Status",
    "events",
    "frames",
    "run",
    "run_async",
    "search",
    "sweep",
    "toeplitz_hash",
]

_HOMES = {
    "Attack": "qba_protocols.circular.attacks.base",
    "CaAttack": "qba_protocols.circular.cas.attacks.base",
    "Circular": "qba_protocols.circular",
    "Design": "qba_core.protocol",
    "DesignError": "qba_core.protocol",
    "Frame": "qba_core.wire.frames",
    "Protocol": "qba_core.protocol",
    "Request": "qba_core.protocol",
    "Role": "qba_core.player",
    "Network": "qbanet.api.network",
    "Package": "qba_protocols.circular.package",
    "Result": "qbanet.verdict.result",
    "PendingRound": "qbanet.api.rounds",
    "Round": "qbanet.api.rounds",
    "Status": "qbanet.api.rounds",
    "RunError": "qbanet.errors",
    "ScenarioError": "qbanet.errors",
    "Session": "qba_protocols.circular.package",
    "run": "qbanet.api.running",
    "run_async": "qbanet.api.running",
    "search": "qbanet.api.studies",
    "sweep": "qbanet.api.studies",
    "toeplitz_hash": "qba_core.signing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "frames":
            return import_module("qba_protocols.circular.frames")
        if name == "events":
            return import_module("qbanet.events")
        if name not in _HOMES:
            raise AttributeError(f"module 'qbanet' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
