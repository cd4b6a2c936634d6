"""A run as one flat row. Every row of a sweep has the same columns."""

from typing import Any

from qbanet.verdict.result import Result

Row = dict[str, Any]

IMPOSSIBLE, CRASHED = "impossible", "crashed"  # The verdicts of a run that has no result.
VERDICTS = ("agreed", "violated", "incomplete", IMPOSSIBLE, CRASHED)
RETRY = "retry"  # No column, but a mark on the figures of a run that a resumed sweep does again.

FIGURES = {
    "sustained_per_s": "Sustained rounds a second",
    "consensus_per_s": "Rounds a second, as run",
    "paper_consensus_per_s": "Rounds a second, by the paper's formula",
    "latency_median_s": "Median latency (s)",
    "latency_p95_s": "Latency, 95th percentile (s)",
    "latency_max_s": "Longest latency (s)",
    "key_bits_per_round": "Key for each round, all links (bits)",
    "bytes_per_round": "Bytes sent for each round",
    "frames_per_round": "Frames sent for each round",
    "key_bits": "Key for signatures (bits)",
    "authentication_key_bits": "Key for one-time tags (bits)",
    "rounds": "Rounds decided",
    "decided_rounds": "Rounds decided",
    "recovered_rounds": "Rounds decided after a stall",
    "aborted_rounds": "Rounds with an abort",
    "failed_rounds": "Rounds that failed by chance",
    "unchecked_rounds": "Rounds with a condition unchecked",
    "relayed_rounds": "Rounds that needed a relay",
    "failure_rate": "Share of rounds that failed",
    "predicted_failure_rate": "Predicted share of rounds that fail",
    "weak_failure_rate": "Share of rounds that failed as a weak broadcast",
    "predicted_weak_failure_rate": "Predicted share that fail as a weak broadcast",
    "agreements_in_window": "Agreements in the window",
    "agreements_per_day": "Agreements a day",
    "daylight_key_share": "Share of key made in daylight",
    "messages": "Messages from honest players",
    "entangled_states": "Entangled states spent",
    "signatures": "Signatures accepted",
    "refusals": "Sessions refused",
    "objections": "Sessions disowned",
    "attacks_fired": "Times that attacks acted",
    "signature_bits": "Signature length n (bits)",
    "epsilon": "Bound on a forged signature",
    "epsilon_authentication": "Bound on a forged tag",
    "epsilon_kgp": "Bound on a bad key",
    "epsilon_overall": "Overall bound on failure",
}
"""The columns that can be plotted, each with the name of its axis."""

COLUMNS = (
    *("verdict", "protocol", "players", "limited_by"),
    *FIGURES,
    *("allowed_failed_rounds", "prediction_is_bound", "general", "byzantine", "engine"),
    *("reason", "warnings", "assumptions", "cause", "max_failure_rate"),
)


def figures_of(result: Result, judged_rounds: int) -> Row:
    """A cost for each round is over all rounds that ran, decided or not."""

    def per_round(total: int | None) -> float | None:
        return None if total is None or not judged_rounds else total / judged_rounds

    signing_bits = None if result.key_bits is None else sum(result.key_bits.values())
    tagging_bits = sum(result.authentication_key_bits.values())
    nodes, latency_s = result.traffic.values(), result.latency_s or {}
    derived = {
        **{f"latency_{name}_s": latency_s.get(name) for name in ("median", "p95", "max")},
        "key_bits_per_round": per_round((signing_bits or 0) + tagging_bits),
        "bytes_per_round": per_round(sum(n.sent_bytes for n in nodes) if nodes else None),
        "frames_per_round": per_round(sum(n.sent_frames for n in nodes) if nodes else None),
        "key_bits": signing_bits,
        "authentication_key_bits": tagging_bits,
        "decided_rounds": result.rounds,
        "attacks_fired": sum(result.attacks_fired.values()),
        "byzantine": " ".join(f"{p}={'+'.join(names)}" for p, names in result.byzantine.items()),
        "warnings": "\n".join(result.warnings),
        "assumptions": "\n".join(result.assumptions),
    }
    row = {name: derived[name] if name in derived else getattr(result, name) for name in COLUMNS}
    return row | {RETRY: bool(result.crashes)}  # A node may have lacked a library or memory.


def failure(verdict: str, cause: str, *, retry: bool = True) -> Row:
    return dict.fromkeys(COLUMNS) | {"verdict": verdict, "reason": cause, RETRY: retry}
