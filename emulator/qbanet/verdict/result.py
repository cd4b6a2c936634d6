"""result.json."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from qba_core.wire.traffic import Traffic
from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict.links import LinkStatistics
from qbanet.verdict.log import FORMAT, Crash
from qbanet.verdict.outcomes import RoundOutcome

Cause = Literal[
    "violation",
    "failure-rate",
    "outage",
    "ended-early",
    "undecided",
    "aborted",
    "no-honest-lieutenant",
    "no-round",
]


def _key(description: str) -> Meta:
    return Meta(description=description)


class PropertyCounts(Struct, frozen=True):
    """One of a result's `properties`."""

    held: Annotated[int, _key("Rounds in which it held.")] = 0
    broken: Annotated[int, _key("Rounds in which it was broken.")] = 0
    not_checked: Annotated[int, _key("Rounds in which it did not apply, or could not be told.")] = 0


class Result(Struct, frozen=True, kw_only=True):
    """What came of a run. Read it as `result.verdict` or as `result["verdict"]`."""

    format: Annotated[int, _key("The version of this format.")] = FORMAT
    verdict: Annotated[
        AgreementVerdict,
        _key("A violation outranks an incomplete run, unless an outage explains it."),
    ]
    reason: Annotated[str, _key("Why, in a sentence.")]
    cause: Annotated[Cause | None, _key("The kind of reason, for programs. Null if agreed.")] = None
    problem: Annotated[str, _key("The problem that the protocol is held to.")] = "broadcast"
    properties: Annotated[
        dict[str, PropertyCounts], _key("Each property of that problem -> what it answered.")
    ] = {}
    warnings: Annotated[list[str], _key("What makes the verdict mean less than it seems to.")]
    scenario: Annotated[str, _key("The scenario's name.")]
    protocol: Annotated[str, _key("The protocol's name. A figure that it lacks is null.")]
    engine: Annotated[str, _key("The engine.")]
    run: Annotated[str, _key("The run's id.")]
    seed: Annotated[int, _key("The scenario's seed.")]
    players: Annotated[int, _key("N.")]
    rounds: Annotated[
        int, _key("Rounds that had an honest lieutenant, and that every one decided.")
    ]
    recovered_rounds: Annotated[int, _key("Those among them that were decided only after a stall.")]
    aborted_rounds: Annotated[
        int | None, _key("Rounds in which some lieutenant aborted, as the protocol allows.")
    ] = None
    failed_rounds: Annotated[
        int | None, _key("Violated rounds, in a protocol that fails by chance.")
    ] = None
    allowed_failed_rounds: Annotated[
        int | None, _key("More is a violation: chance gives more in under one run of a million.")
    ] = None
    failure_rate: Annotated[
        float | None, _key("Their share of the rounds in which an honest lieutenant decided.")
    ] = None
    failure_rate_interval: Annotated[
        tuple[float, float] | None, _key("Its 95% confidence interval, after Clopper and Pearson.")
    ] = None
    max_failure_rate: Annotated[
        float | None, _key("The scenario's limit. An interval wholly above it is a violation.")
    ] = None
    predicted_failure_rate: Annotated[
        float | None, _key("The rate that the protocol states for this run's traitors.")
    ] = None
    prediction_is_bound: Annotated[
        bool | None, _key("Whether that is an upper bound, and not exact.")
    ] = None
    weak_failure_rate: Annotated[
        float | None, _key("`detectable`: `failure_rate` as the papers' weak broadcast counts it.")
    ] = None
    predicted_weak_failure_rate: Annotated[
        float | None, _key("The prediction for that. It is a bound if the other is.")
    ] = None
    outcomes: Annotated[
        list[RoundOutcome], _key("Each round's, if there were at most 10. Otherwise empty.")
    ] = []
    general: Annotated[str | None, _key("The last round's general.")]
    decisions: Annotated[
        dict[str, str], _key("The last round: honest lieutenant -> SHA-256 of its output.")
    ]
    aborts: Annotated[
        dict[str, str], _key("The last round: honest lieutenant -> why it aborted.")
    ] = {}
    previews: Annotated[
        dict[str, str], _key("Each of those digests -> its order's first 64 bytes.")
    ]
    byzantine: Annotated[dict[str, list[str]], _key("Player -> its attacks, in any round.")]
    faulty: Annotated[
        list[str], _key("Players that were killed, paused, cut off or left out at some time.")
    ]
    violations: Annotated[list[str], _key("The first 20 violations.")]
    invariants_broken: Annotated[list[str], _key("The first 20 broken invariants.")] = []
    unchecked_rounds: Annotated[
        int, _key("Rounds in which excusing a faulty player left a condition unchecked.")
    ] = 0
    not_checked: Annotated[
        list[str], _key("Each property or invariant that was not checked, where, and why.")
    ] = []
    stalls: Annotated[list[str], _key("The first 20 cases of who waited for whom.")]
    timing_broken: Annotated[list[str], _key("The first 20 places where an honest frame was late.")]
    reconnections: Annotated[
        dict[str, int], _key("Honest node -> how often it lost the broker with no fault to blame.")
    ] = {}
    crashes: Annotated[list[Crash], _key("Each node that died: its status, last lines and log.")]
    messages: Annotated[
        int | None, _key("What honest players sent, as the protocol counts it.")
    ] = None
    entangled_states: Annotated[
        int | None, _key("The states that the source spent; for `qutrit`, single qutrits.")
    ] = None
    signatures: Annotated[int | None, _key("Signature sessions that were accepted.")] = None
    refusals: Annotated[int | None, _key("Sessions that were refused.")] = None
    refusals_by_check: Annotated[
        dict[str, int] | None, _key("Check -> the sessions that it refused.")
    ] = None
    objections: Annotated[int | None, _key("Accepted sessions that a forwarder then disowned.")] = (
        None
    )
    dropped: Annotated[
        dict[str, int], _key("Reason -> packets and frames that honest nodes dropped.")
    ]
    attacks_fired: Annotated[dict[str, int], _key("Player -> how often its attacks really acted.")]
    attacks_fired_by_name: Annotated[dict[str, dict[str, int]], _key("The same for each attack.")]
    faults_fired: Annotated[dict[str, int], _key("Fault -> how often it struck.")]
    faults_late_s: Annotated[
        dict[str, float], _key("Fault with `after` -> the most that it came after its event.")
    ] = {}
    signature_bits: Annotated[int | None, _key("n.")]
    epsilon: Annotated[float | None, _key("The bound on a forged signature's breaking one round.")]
    epsilon_authentication: Annotated[
        float | None, _key("The same for a forged one-time tag; null for computational channels.")
    ]
    epsilon_kgp: Annotated[
        float | None, _key("The same for a round's key; null if a link has no finite bound.")
    ]
    epsilon_overall: Annotated[float | None, _key("The sum of those three; null if the last is.")]
    authentication_key_bits: Annotated[
        dict[str, int],
        _key("Link -> key bits spent on one-time tags, but for those between traitors."),
    ]
    key_bits: Annotated[dict[str, int] | None, _key("Link -> key bits spent on signatures.")] = None
    links: Annotated[dict[str, LinkStatistics], _key("Each key link that is not ideal.")]
    agreements_in_window: Annotated[
        int | None, _key("With `whole_window`, once the key is spent: the rounds that it paid for.")
    ] = None
    agreements_per_day: Annotated[
        float | None, _key("The same for each day of the window; null if that is under a day.")
    ]
    daylight_key_share: Annotated[
        float | None, _key("With passes: how much of their key was made while the Sun was up.")
    ] = None
    relayed_rounds: Annotated[
        int | None, _key("With passes: rounds during which a station could not see the CA.")
    ] = None
    assumptions: Annotated[list[str], _key("What the figures rest on, in words.")] = []
    consensus_per_s: Annotated[
        float,
        _key("Decided rounds over the time from the first start to the last decision or abort."),
    ]
    sustained_per_s: Annotated[
        float | None,
        _key("Decided rounds a second if the run went on, its pools spent. Null with passes."),
    ] = None
    paper_consensus_per_s: Annotated[
        float | None, _key("The paper's formula for the weakest link; null for unlimited key.")
    ]
    ceilings_per_s: Annotated[
        dict[str, float],
        _key("What `key`, `latency` and `bandwidth` would each allow an honest run, if limited."),
    ]
    limited_by: Annotated[
        str | None,
        _key("`key`, `latency`, `bandwidth`, `contact`, `cpu`, or `deadlines` if rounds stalled."),
    ]
    time_shares: Annotated[
        dict[str, float],
        _key("The rounds' time, split into `exchange`, `deadlines`, `key` and `contact`."),
    ] = {}
    latency_s: Annotated[
        dict[str, float] | None,
        _key("`median`, `p95` and `max`, from a decided round's start to its last decision."),
    ] = None
    traffic: Annotated[
        dict[str, Traffic],
        _key("Node -> its frames and bytes, if it lived to tell. See `count_traffic`."),
    ] = {}
    kernel: Annotated[str, _key("The hash implementation.")]
    pids: Annotated[dict[str, int], _key("Node -> process id, for the `processes` engine.")]
    directory: Annotated[str | None, _key("Where the results were written.")] = None

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def to_dict(self) -> dict[str, Any]:
        plain: dict[str, Any] = msgspec.to_builtins(self)
        return plain

    def _repr_html_(self) -> str:
        from qbanet.notebook import html_fields

        return html_fields(self.to_dict())

    def to_json(self) -> str:
        import json  # Unlike msgspec it escapes all but ASCII, so orders cannot steer a terminal.

        return json.dumps(self.to_dict(), indent=2)
