"""What a run needs, and the rates at which its rounds are predicted to fail."""

from qba_core.keys.tags import tag_links
from qba_core.protocol import Design, DesignError, Request
from qba_protocols.detectable.options import DetectableOptions
from qba_protocols.detectable.player import BROADCAST_STEPS, TEST_STEPS
from qba_protocols.detectable.rules import shares_of

_HEADER_BYTES = 64
_LOTS_WITH_TEST = 5


def design(options: DetectableOptions, request: Request) -> Design:
    if request.players != 3:
        raise DesignError("players", "this protocol is for exactly 3 players.")
    tested = options.test_length > 0
    test_tags = 8 * tested  # Each way: a sample, a flag, an announcement and a claim.
    return Design(
        steps=BROADCAST_STEPS + TEST_STEPS * tested,
        # The link sends the most: a frame for each lot, and a Hardy sender's outcomes.
        frames_per_peer=_LOTS_WITH_TEST + 2 if tested else 2,
        max_frame_bytes=max(options.list_length // 8, options.test_length) + _HEADER_BYTES,
        links=tag_links(request, 1 + test_tags, 2 + test_tags)
        if options.auth == "one-time"
        else (),
        setup={"failure_rates": failure_rates(options), "assumptions": _assumptions(options)},
        warnings=_warnings(options),
    )


def failure_rates(options: DetectableOptions) -> dict[str, tuple[float, bool]]:
    """By the traitor's place or its scripted attack: the rate, and whether it is only a bound."""
    from qba_protocols.detectable.chances import chances_of  # Players never import numpy.

    chances = chances_of(options)
    aharonov, hardy = options.source == "aharonov", options.source == "hardy"
    noisy = options.noise > 0
    # Hardy's rate is that of the worse bit. A default that is a bit hides the loss of that bit.
    honest_is_bound = hardy or (aharonov and noisy) or options.default_order in ("0", "1")
    attack_is_bound = hardy or aharonov or noisy
    rates = {
        "none": (chances.both_reject, honest_is_bound),
        "none, weak": (chances.either_rejects, honest_is_bound),  # As the papers count failure.
        "sender": (chances.sender_bound, True),
        "sender split": (chances.split, attack_is_bound),
        "first": (chances.r0_bound, True),
        "first forge": (chances.forge + chances.one_rejects, attack_is_bound),
        "second": (chances.one_rejects, True),
    }
    if options.test_length:  # In the three more broadcasts, a traitor has each place at most twice.
        receiver = max(rates["first"][0], rates["second"][0])
        spare, honest_spare = rates["sender"][0] + 2 * receiver, 3 * rates["none"][0]
        rates = {
            place: (rate + (honest_spare if place.startswith("none") else spare), True)
            for place, (rate, _) in rates.items()
        }
    return {place: (min(rate, 1.0), is_bound) for place, (rate, is_bound) in rates.items()}


def _assumptions(options: DetectableOptions) -> list[str]:
    trust = (
        "is tested in one basis only, which finds noise but no leak"
        if options.test_length
        else "is trusted, since protocol.test_length is 0"
    )
    return [f"The {options.source} source takes no time, and {trust}."]


def _warnings(options: DetectableOptions) -> list[str]:
    warnings = []
    mu, lam = shares_of(options)
    if options.source == "hardy":
        return ["The Hardy rules only imitate their paper, and have no proof against a sender."]
    if options.leak:
        warnings.append("The source leaks, and the predicted failure rate assumes private lists.")
    if options.source == "qutrit" and options.qutrit_weights == "uniform":
        warnings.append("With uniform weights, the first receiver can forge at any list length.")
    elif options.source != "aharonov" and not (
        2 / 9 < mu < 1 / 3 and (2 + 9 * mu) / (18 * mu) < lam < 1
    ):
        warnings.append(
            "protocol.length_share and protocol.consistent_share are outside the region in which "
            "longer lists are proven to make failure vanish."
        )
    return warnings
