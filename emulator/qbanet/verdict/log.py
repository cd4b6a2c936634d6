"""events.jsonl: the nodes' events and the runner's own. The result follows from it alone."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, Union

import msgspec
from msgspec import Struct

from qba_core.wire.events import HARNESS_EVENTS, Event
from qba_nodes import registry
from qba_physics.spans import Spans
from qbanet.errors import ScenarioError
from qbanet.verdict.links import LinkStatistics

FORMAT = 1

Action = Literal["kill", "start", "pause", "resume", "cut", "heal"]
BROKER = "broker"
UNPLANNED = "unplanned restart of "  # That fault's name, before the player's.


class Limits(Struct, frozen=True, kw_only=True):
    """What the invariants hold an audited run to."""

    frame_bytes: int
    waiting_frames: int
    hub_frames: int  # What one round's tags allow between a player and the hub, each way.
    deadlines_suffice: bool  # Default deadlines in virtual time, which nothing honest can miss.
    goes_on_without_key: bool
    own: dict[str, int] = {}  # The protocol's.
    every_round: bool = False  # In a log that lacks it, nodes reported on traced rounds alone.


class Setup(Struct, frozen=True, kw_only=True):
    """What was run."""

    run: str
    engine: str
    scenario: str
    description: str
    expect: str | None
    seed: int
    players: int
    rounds: int | None  # None if a user submitted the orders.
    in_flight: int
    tolerate: int
    # The defaults of these four are what a log means that lacks them.
    protocol: str = registry.DEFAULT
    family: str | None = registry.DEFAULT  # The built-in protocol that it is or extends.
    services: tuple[str, ...] = ("ca",)
    tolerate_services: int = 0
    spare_hubs: int | None = None  # Services whose slower key links the rounds leave behind.
    paced_per_s: float | None = None  # The most rounds a second while a service is lost.
    pairwise_links: bool = False
    problem: str = "broadcast"
    may_abort: bool = False
    # If rounds fail by chance: for each case that the auditor names, the rate and if it is a bound.
    failure_rates: dict[str, tuple[float, bool]] = {}
    max_failure_rate: float | None = None
    assumptions: list[str] = []
    recovery_steps: int | None = None
    ca_record: str | None = None
    signature_bits: int | None
    epsilon: float | None
    epsilon_authentication: float | None  # None unless channels use one-time tags.
    epsilon_kgp: float | None
    deadlines_s: dict[str, float]
    # How long after a pause or partition its delayed frames may take to arrive, if that is known.
    resumption_s: float | None = None
    trace_rounds: int
    byzantine: dict[str, list[str]]
    own_programs: list[str] = []  # The players that a user's program plays.
    faults: list[str]
    network_faults: list[str]
    ceilings_per_s: dict[str, float]
    paper_consensus_per_s: float | None
    links: dict[str, LinkStatistics] = {}
    key_bits_per_s: dict[str, float] = {}  # Of each link with a formula; with passes, the mean.
    shared_transmitter: bool = False
    counts_traffic: bool = False  # In `sim`, of frames that travel as objects.
    uplinks: dict[str, float] = {}  # By node: the seconds for each byte on its shared line.
    downlinks: dict[str, float] = {}
    warnings: list[str] = []
    limits: Limits | None = None  # Set if the run is audited.
    by_majority: bool = False  # Whether the decision function is the built-in one.
    window_s: float | None = None  # Set if the run lasts as long as its passes give key.
    round_windows_s: Spans | None = None  # If set, rounds open only then, counted from `Synced`.


class Crash(Struct, frozen=True, kw_only=True):
    node: str
    status: str
    last_lines: list[str]
    log: str | None = None


class Began(Event, frozen=True):
    """The first line."""

    format: int
    setup: Setup


class Synced(Event, frozen=True):
    """With passes: the network is ready, and begins to follow their window from this time in it."""

    window_time_s: float


class Ordered(Event, frozen=True):
    """The order that the general was given, as the runner knows it."""

    round: int
    digest: str
    preview: str
    size_bytes: int


class Faulted(Event, frozen=True):
    """A fault was done to a node, a link such as `p2-p3` or the broker, or undone."""

    action: Action
    target: str
    fault: str
    judged_through: int = 0  # Every round up to this one was over, so the fault excuses none.


class Recovered(Event, frozen=True):
    """A player or a link is back from a fault, and is held to the rounds that open from now on."""

    player: str


class Armed(Event, frozen=True):
    """A user has injected a fault that waits for its moment."""

    fault: str


class Struck(Event, frozen=True):
    """A fault that waited for an event is in effect, at most this long after that event."""

    fault: str
    late_s: float
    round: int  # The event's, or 0.


class Turned(Event, frozen=True):
    """A player has these attacks from that round on. With none it is honest again."""

    player: str
    attacks: list[str]
    from_round: int


class Impaired(Event, frozen=True):
    """Keys of `[network]` were changed: for all links, for one node's, or between two nodes."""

    nodes: tuple[str, ...]
    settings: dict[str, Any]


class Ended(Event, frozen=True):
    """The last line. Without a cause, the run reached its end."""

    cause: str | None = None
    crashes: list[Crash] = []
    pids: dict[str, int] = {}
    silent: list[str] = []  # If the cause is that nothing came from some nodes: those.


RUNNER_EVENTS = (Began, Synced, Ordered, Faulted, Recovered, Armed, Struck, Turned, Impaired, Ended)

_FLUSH_EVENTS = 512


class LogWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._pending: list[Event] = []
        self._encode_lines = msgspec.json.Encoder().encode_lines

    def write(self, event: Event) -> None:
        self._pending.append(event)
        if len(self._pending) >= _FLUSH_EVENTS:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            try:
                lines = self._encode_lines(self._pending)
            except UnicodeEncodeError:  # A file's name need not be UTF-8.
                events = msgspec.to_builtins(self._pending)
                text = "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events)
                lines = text.encode(errors="replace")
            self._file.write(lines)
            self._file.flush()
            self._pending.clear()

    def close(self) -> None:
        with self._file:
            self.flush()


def read_log(path: Path) -> Iterator[Event]:
    """Every event, `Began` first. A last line that a killed run cut short is left out."""
    try:
        with path.open("rb") as file:
            began = _read_began(path, file.readline().removeprefix(b"\xef\xbb\xbf"))
            decode = _decoder(began.setup)
            yield began
            for number, line in enumerate(file, 2):
                try:
                    if line.strip() and (event := decode(line)):
                        yield _upgraded(event)
                except (msgspec.DecodeError, UnicodeDecodeError) as error:
                    if line.endswith(b"\n"):
                        raise ScenarioError(f"{path}: line {number} is damaged: {error}") from None
    except OSError as error:
        raise ScenarioError(f"{path}: {error.strerror}.") from None


def _upgraded(event: Event) -> Event:
    """Releases before `Ended.silent` named the silent nodes only in the cause's words."""
    cause = event.cause if isinstance(event, Ended) and not event.silent else None
    if cause and (named := re.fullmatch(r"nothing came from (.+) for \d+ s", cause)):
        return msgspec.structs.replace(event, silent=re.split(", | or ", named[1]))
    return event


def _decoder(setup: Setup) -> Callable[[bytes], Event | None]:
    """A log never makes us run a user's code, so a user's own events are passed over."""
    family = registry.built_in(setup.family, len(setup.services))
    kinds: tuple[Any, ...] = (
        *HARNESS_EVENTS,
        *RUNNER_EVENTS,
        *family.events,
        *family.service_events,
    )
    union: Any = Union[kinds]  # noqa: UP007 (`|` cannot take a tuple)
    decode: Callable[[bytes], Event] = msgspec.json.Decoder(union).decode
    tags = {kind.__struct_config__.tag for kind in kinds}

    def decode_known(line: bytes) -> Event | None:
        known = str(msgspec.json.decode(line, type=dict).get("event")) in tags
        return decode(line) if known else None

    return decode if setup.protocol == setup.family else decode_known


def _read_began(path: Path, line: bytes) -> Began:
    try:
        found = msgspec.json.decode(line, type=dict).get("format", FORMAT)
        if found == FORMAT:
            return msgspec.json.decode(line, type=Began)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise ScenarioError(f"{path} does not begin as a qbanet event log does.") from None
    raise ScenarioError(
        f"{path} has format {found!r}, and this qbanet reads format {FORMAT}. Upgrade qbanet."
    )
