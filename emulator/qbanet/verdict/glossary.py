"""Plain words for the names in events and results."""

from qba_nodes import registry
from qba_nodes.code import resolve

LIMITS = {
    "key": "the key supply",
    "latency": "classical latency",
    "bandwidth": "classical bandwidth",
    "contact": "the time for which every station sees the CA",
    "cpu": "this machine's CPU",
    "deadlines": "waiting for deadlines",
}


def checks() -> dict[str, str]:
    """Why a session is refused, in any built-in protocol."""
    auditors = (resolve(registry.built_in(name).auditor) for name in reversed(registry.BUILT_IN))
    return {check: text for auditor in auditors for check, text in auditor.checks.items()}
