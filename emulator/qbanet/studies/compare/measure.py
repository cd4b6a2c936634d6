"""Each protocol at the fewest players for each f, run in `sim` on the same links."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from qba_core.comparison import Contender
from qba_core.wire import events
from qba_core.wire.codec import encode
from qba_core.wire.frames import Tagged
from qba_nodes import registry
from qbanet.engines.sim import create_world
from qbanet.errors import RunError, ScenarioError
from qbanet.planning.blueprint import Blueprint, build_blueprint
from qbanet.runner.director import Director
from qbanet.scenario import Scenario, load
from qbanet.scenario.user_code import protocol_of
from qbanet.text import tell
from qbanet.verdict.result import Result

Settings = Sequence[tuple[str, Any]]

# The paper's satellite link, with enough loss for key to set the pace, as the paper assumes.
DEFAULT_SETTINGS: Settings = (
    ("link.kgp", "bb84"),
    ("link.extra_loss_db", 25),
    ("network.latency_ms", 1),
)
_NETWORK_KEYS = ("network.latency_ms", "network.jitter_ms", "network.bandwidth_bits_per_s")
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 10
_STEPS = 100_000


class Row(Struct, frozen=True, kw_only=True):
    """One protocol at one f. Costs are those of one honest round. What was not run is None."""

    protocol: str
    variant: str
    tolerate: int
    players: int
    key_links: int
    measured: bool = False
    counts: str
    count: int | None = None
    count_formula: int | None
    tags: int | None = None
    tags_formula: int | None
    frame_bytes: int | None = None
    key_bits: int | None = None
    authentication_key_bits: int | None = None  # The part of `key_bits` that goes to tags.
    entangled_states: int | None = None
    rounds_per_s: float | None = None
    ceiling_per_s: float | None = None
    limited_by: str | None = None
    silent_outcome: str | None = None
    silent_round_s: float | None = None
    not_run_because: str | None = None

    @property
    def name(self) -> str:
        return f"{self.protocol} {self.variant}".strip()


@dataclass(frozen=True)
class Case:
    protocol: str
    contender: Contender
    tolerate: int
    cas: int = 1

    @property
    def players(self) -> int:
        return self.contender.least_players(self.tolerate)

    def scenario(self, settings: Settings, **keys: Any) -> Scenario:
        options = {"name": self.protocol, "tolerate": self.tolerate, "auth": "one-time"}
        options |= self.contender.options
        size = {"players": self.players, "cas": self.cas}
        return load({**size, "order": "1", "protocol": options, **keys}, settings)


def cases(most_tolerated: int) -> list[Case]:
    found: list[Case] = []
    for name in registry.BUILT_IN | registry.installed():
        with skipping_if_broken(name):
            kind = protocol_of(name, name)[2]
            own = [
                Case(name, each, f)
                for f in range(1, most_tolerated + 1)
                for each in kind.contenders
            ]
            found += [c for c in own if c.tolerate <= kind(kind.Options()).most_traitors(c.players)]
    return sorted(found, key=lambda case: case.tolerate)


@contextmanager
def skipping_if_broken(protocol: str) -> Iterator[None]:
    """A fault in another package's protocol is a warning, and the comparison goes on."""
    try:
        yield
    except Exception as error:
        if protocol in registry.BUILT_IN:
            raise
        cause = getattr(error, "problem", None) or f"{type(error).__name__}: {error}"
        tell(f"Warning: the installed protocol {protocol} is left out: {cause}")


def settings_with(overrides: Settings) -> Settings:
    """Raise ScenarioError for one that the protocols cannot share, or that gives no steady rate."""
    for key, value in overrides:
        table, _, name = key.partition(".")
        of_all_links = table == "link" and name and "." not in name and not isinstance(value, dict)
        if not of_all_links and key not in _NETWORK_KEYS:
            raise ScenarioError(
                f"{key}: a comparison takes only the keys of [link] that all links share, cas, and "
                f"{', '.join(_NETWORK_KEYS)}."
            )
    settings = dict(DEFAULT_SETTINGS) | dict(overrides)
    link = load(None, list(settings.items())).link
    if link.has_passes or link.fidelity == "signal" or link.kgp == "etsi014":
        raise ScenarioError(
            "link: a comparison needs a steady key rate, so no passes, signals or key servers."
        )
    return list(settings.items())


def measure(case: Case, settings: Settings) -> tuple[Row, list[str]]:
    """The row, and any warnings about its links. The runs themselves never wait for key."""
    contender, size = case.contender, (case.players, case.tolerate)
    count = contender.count(*size) if contender.count else None
    row = Row(
        protocol=case.protocol,
        variant=contender.variant,
        tolerate=case.tolerate,
        players=case.players,
        key_links=contender.key_links(case.players),
        counts=contender.counts,
        count_formula=count,
        tags_formula=contender.tags(*size) if contender.tags else None,
    )
    if (count or 0) > contender.largest_count:
        reason = f"a round has over {contender.largest_count:,} {contender.counts}"
        return replace(row, not_run_because=reason), []
    rounds = max(_LEAST_ROUNDS, min(contender.largest_count // (10 * (count or 1)), _MOST_ROUNDS))
    network = [(key, value) for key, value in settings if key in _NETWORK_KEYS]
    keyed = case.scenario(settings, rounds=rounds)
    planned = build_blueprint(keyed, "sim")
    honest = _Run(case.scenario(network, rounds=rounds))
    result = honest.result
    if result.verdict != "agreed" or result.rounds != rounds:
        raise RunError(f"{row.name} did not agree at f = {case.tolerate}. {result.reason}")
    silent = _Run(case.scenario(network, byzantine={f"p{case.players}": "silent"}))
    spent_bits = Counter(result.authentication_key_bits)
    spent_bits.update(result.key_bits or {})
    round_bits = [bits / rounds for bits in spent_bits.values()]
    rates_per_s = {
        result.limited_by: (rounds - 1) / (honest.opened_s[-1] - honest.opened_s[0]),
        "key": _paid_per_s(keyed, planned, round_bits),
    }
    limit = min(rates_per_s, key=rates_per_s.__getitem__)
    row = replace(
        row,
        measured=True,
        key_links=len(spent_bits),
        count=round(result[contender.counts] / rounds),
        tags=round(honest.tags / rounds),
        frame_bytes=round(honest.frame_bytes / rounds),
        key_bits=round(sum(round_bits)),
        authentication_key_bits=round(sum(result.authentication_key_bits.values()) / rounds),
        entangled_states=result.entangled_states and round(result.entangled_states / rounds),
        rounds_per_s=rates_per_s[limit],
        ceiling_per_s=min(planned.setup.ceilings_per_s.values(), default=None),
        limited_by=limit,
        silent_outcome=_outcome(silent.result),
        silent_round_s=silent.closed_s - silent.opened_s[0] if silent.closed_s else None,
    )
    return row, planned.setup.warnings


def _outcome(result: Result) -> str:
    if result.aborted_rounds:
        return "aborted"
    return "violated" if result.failed_rounds else result.verdict  # Though chance excuses it.


def _paid_per_s(scenario: Scenario, planned: Blueprint, round_bits: list[float]) -> float:
    """The rounds a second that the links pay for, at the measured cost of a round.

    Key is fetched in bursts, so a run on those links would show this only after hundreds of rounds.
    """
    load_of = sum if scenario.link.transmitter == "shared" else max
    planned_bits = load_of(link.bits_per_round for link in planned.plan.links)
    key_bits_per_s = planned.setup.ceilings_per_s.get("key", math.inf) * planned_bits
    return key_bits_per_s / load_of(round_bits)


class _Run:
    """A run to its end, with what the result does not hold."""

    def __init__(self, scenario: Scenario) -> None:
        self.opened_s: list[float] = []
        self.closed_s = 0.0
        self.tags = self.frame_bytes = 0
        director = Director(build_blueprint(scenario, "sim"), self._on_event)
        world = create_world(director)
        world.on_delivery = self._on_delivery
        world.start()
        while not world.run(_STEPS):
            pass
        self.result: Result = director.result({})

    def _on_event(self, event: events.Event) -> None:
        if isinstance(event, events.Opened):
            self.opened_s.append(event.time_s)
        elif isinstance(event, events.Closed):
            self.closed_s = event.time_s

    def _on_delivery(self, _now_s: float, _sender: str, _receiver: str, frame: Any) -> None:
        if isinstance(frame, Tagged):  # As all of a protocol's own frames are.
            self.tags += 1
            self.frame_bytes += len(encode(frame))
