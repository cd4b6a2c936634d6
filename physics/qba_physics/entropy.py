"""Shannon's entropy of a bit."""

import math


def binary_entropy(probability: float) -> float:
    """Return the entropy, in bits, of a coin with this bias."""
    if not 0 < probability < 1:
        return 0.0
    nats = probability * math.log(probability) + (1 - probability) * math.log1p(-probability)
    return -nats / math.log(2)
