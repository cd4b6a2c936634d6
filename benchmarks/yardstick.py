"""What every benchmark shares: the row that it reports, a timer, and the Ed25519 yardstick."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

_BATCH_S = 0.02


@dataclass(frozen=True)
class Row:
    """One line of the table. The text carries its own units; `met` is None without a target."""

    work: str
    measured: str
    yardstick: str
    ratio: float | None
    target: str
    met: bool | None


def _batch_cpu_s(work: Callable[[], object], calls: int) -> float:
    start_s = time.process_time()
    for _ in repeat(None, calls):
        work()
    return time.process_time() - start_s


def best_cpu_s(work: Callable[[], object], repeats: int = 9) -> float:
    """This process's CPU time for one call of `work`, in the best of several batches."""
    calls = 1
    while _batch_cpu_s(work, calls) < _BATCH_S:
        calls *= 2
    return min(_batch_cpu_s(work, calls) for _ in range(repeats)) / calls


def ed25519_s() -> float:
    """CPU time for one Ed25519 signature and two verifications of 128 bytes."""
    private = Ed25519PrivateKey.generate()
    public = private.public_key()
    message = bytes(range(128))

    def session() -> None:
        signature = private.sign(message)
        public.verify(signature, message)
        public.verify(signature, message)

    return best_cpu_s(session)
