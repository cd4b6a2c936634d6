"""How fast a run's rounds were decided, how fast they could go on, and what held them back."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from qba_core.wire import events
from qba_core.wire.traffic import Traffic
from qbanet.scenario.names import hub_of
from qbanet.verdict import log
from qbanet.verdict.hubs import longest_needed_s
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.latency import Histogram
from qbanet.verdict.links import LinkStatistics
from qbanet.verdict.sky import Relays
from qbanet.verdict.totals import RoundTotals
from qbanet.verdict.waits import Waits

_KEY_BOUND = 0.95  # A run that spends this share of the key that its links make is bound by it.
_MISLEADING = 1.25  # The ratio of two rates from which a warning is due.
_MOSTLY = 0.6

ON_STORED_KEY = "The run was too short to use up the key that its pools began with."
_WITHIN_A_PASS = (
    "The run was too short to have a sustained rate, since its key comes in passes. Set "
    "whole_window = true to count what they pay for."
)
_LATE_STALL = (
    "The run was too short to have a sustained rate: a round stalled after the last decision, "
    "which would have held up any further round."
)


class Rates(NamedTuple):
    consensus_per_s: float
    sustained_per_s: float | None = None
    limited_by: str | None = None
    time_shares: dict[str, float] | None = None
    warning: str | None = None


class Rate:
    def __init__(self, setup: log.Setup, totals: RoundTotals) -> None:
        self.relays = Relays({} if setup.pairwise_links else setup.links)  # Those have no hub.
        self.latencies = Histogram()
        self.traffic: dict[str, Traffic] = {}
        self._setup, self._totals = setup, totals
        self._waits = waits = Waits(setup)
        self.handlers: dict[type, Callable[[Any], None]] = {
            events.Opened: self._on_opened if setup.links else waits.on_opened,
            events.Stalled: waits.on_stalled,
            events.Closed: self._on_closed if setup.links else waits.on_closed,
            events.Waiting: waits.on_waiting,
            events.Dry: self._on_dry,
            events.Keyless: self._on_keyless,
            events.Stopped: self._on_stopped,
            events.Paced: waits.on_paced,
            log.Faulted: self._on_faulted,
            log.Recovered: waits.on_disturbed,
            log.Synced: self._on_synced,
        }
        self._has_dry_link = False
        self._lost_services: set[str] = set()
        self._spared_hubs: set[str] = set()  # Rounds have gone on without their key.
        self._sending_s = self._travelling_s = self._cpu_s = 0.0

    def judged(self, judgement: Judgement) -> None:
        if judgement.latency_s is not None:
            self.latencies.add(round(judgement.latency_s * 1e7) / 1e7)

    def assumptions(self) -> list[str]:
        if (paced_per_s := self._paced_per_s()) == math.inf:
            return []
        silent = ", ".join(sorted(self._lost_services | self._waits.awaited))
        return [
            f"Rounds allow {silent} time to catch up, since a node that is lost or silent may only "
            f"be slow. That limits the rate to {figure(paced_per_s)} rounds a second."
        ]

    def _paced_per_s(self) -> float:
        is_paced = self._lost_services or self._waits.awaited
        return (self._setup.paced_per_s or math.inf) if is_paced else math.inf

    def rates(self, links: Mapping[str, LinkStatistics], spent_bits: Callable[[str], int]) -> Rates:
        """`spent_bits` tells what a link has paid for the run."""
        setup, totals, waits = self._setup, self._totals, self._waits
        elapsed_s = totals.last_output_s - (waits.first_opened_s or 0)
        if elapsed_s <= 0 or not totals.decided:
            return Rates(0.0, 0.0 if waits.closed and not totals.decided else None)
        measured, pace_per_s = totals.decided / elapsed_s, waits.pace_per_s()
        if pace_per_s == math.inf or waits.total_s <= 0:  # No round has closed.
            return Rates(measured, limited_by=self._limit_of_exchange())
        paid_per_s = self._paid_per_s(links, spent_bits)
        has_passes = any(link.passes for link in links.values())
        times_s = self._times_s(pace_per_s, math.inf if has_passes else paid_per_s)
        shares = {name: round(s / waits.total_s, 4) for name, s in times_s.items() if s}
        if has_passes:
            return self._with_passes(measured, paid_per_s, shares)
        if setup.engine == "sim" and paid_per_s < math.inf:
            # Pools begin neither full nor empty, so only the key that was spent tells the rate.
            pace_per_s, times_s["key"] = waits.pace_per_s(with_key_waits=False), 0.0
        limit = "key" if pace_per_s >= _KEY_BOUND * paid_per_s else self._limit(times_s)
        # A short run ends before the others have used up their lead over a lost service.
        if self._lost_services and self._paced_per_s() < min(pace_per_s, paid_per_s):
            pace_per_s, limit = self._paced_per_s(), "deadlines"
        decided_share, warning = totals.decided / totals.judged, None
        if limit == "key" and paid_per_s < math.inf and setup.rounds:
            warning = _pool_warning(measured, decided_share * paid_per_s)
        elif totals.judged <= setup.in_flight and totals.last_output_s < waits.last_stalled_s:
            return Rates(measured, None, self._limit_of_exchange(), shares, _LATE_STALL)
        return Rates(measured, decided_share * min(pace_per_s, paid_per_s), limit, shares, warning)

    def _with_passes(self, measured: float, paid_per_s: float, shares: dict[str, float]) -> Rates:
        if self._setup.window_s is None:
            misleads = self._totals.decided > 1 and measured > _MISLEADING * paid_per_s
            warning = _WITHIN_A_PASS if misleads else None
            return Rates(measured, None, self._limit(shares), shares, warning)
        # A whole window that ends in a wait for key has spent it, however fast its rounds were.
        is_spent = self._waits.waiting_since_s is not None
        return Rates(measured, None, "key" if is_spent else self._limit(shares), shares)

    def _limit(self, times: dict[str, float]) -> str:
        longest = max(times, key=times.__getitem__)
        return self._limit_of_exchange() if longest == "exchange" else longest

    def _paid_per_s(
        self, links: Mapping[str, LinkStatistics], spent_bits: Callable[[str], int]
    ) -> float:
        """The rounds a second that the links pay for, at this run's own cost of a round."""
        making_s = {}
        for name, bits_per_s in self._setup.key_bits_per_s.items():
            link = links[name]
            if link.key_bits_per_pulse and link.formula_bits_per_pulse:  # It was sampled.
                bits_per_s *= link.key_bits_per_pulse / link.formula_bits_per_pulse
            if hub_of(name) not in self._spared_hubs:
                making_s[name] = spent_bits(name) / bits_per_s
        needed_s = longest_needed_s(making_s, 0, shared=self._setup.shared_transmitter)
        return self._totals.judged / needed_s if needed_s else math.inf

    def _times_s(self, pace_per_s: float, paid_per_s: float) -> dict[str, float]:
        """A wait for key that the links have to spare is only a wait for its delivery."""
        setup, waits = self._setup, self._waits
        is_scarce = bool(setup.links)
        if setup.engine != "sim":  # There it takes CPU to deliver key, and far more to sample it.
            is_spare = 3 * pace_per_s < paid_per_s < math.inf
            is_scarce &= not is_spare and all(k.fidelity == "rate" for k in setup.links.values())
        key_s = waits.key_s if is_scarce or self._has_dry_link else 0.0
        paced_s = min(waits.paced_s * setup.in_flight, waits.exchange_s)
        return {
            "exchange": waits.exchange_s + waits.key_s - key_s - paced_s,
            "deadlines": waits.deadlines_s + paced_s,
            "key": key_s,
            "contact": waits.contact_s,
        }

    def _limit_of_exchange(self) -> str:
        """What frames waited for: a limited line, the way to their peer, or this machine."""
        setup, waits = self._setup, self._waits
        floors_s = {name: 1 / most for name, most in setup.ceilings_per_s.items() if name != "key"}
        floor_s = max(floors_s.values(), default=0.0)  # For each round, if it is honest.
        if self._sending_s or self._travelling_s:
            network = "bandwidth" if self._sending_s > self._travelling_s else "latency"
        else:  # No node has said, as in a run that was cut short.
            network = max(floors_s, key=floors_s.__getitem__, default="latency")
        if setup.engine == "sim":
            return network
        # The network is to blame if it must have taken most of the time, or the CPU cannot have.
        busy_s = waits.exchange_s / setup.in_flight
        is_idle = 0 < self._cpu_s < busy_s / 4 and self._sending_s + self._travelling_s > busy_s
        if self._busiest_line_s() > _MOSTLY * busy_s:
            return "bandwidth"
        return network if is_idle or waits.closed * floor_s > _MOSTLY * busy_s else "cpu"

    def _busiest_line_s(self) -> float:
        """How long the fullest uplink or downlink took to carry its node's frames."""
        ups, downs, times_s = self._setup.uplinks, self._setup.downlinks, [0.0]
        for node, traffic in self.traffic.items():
            times_s.append(traffic.sent_bytes * ups.get(node, 0))
            times_s.append(traffic.received_bytes * downs.get(node, 0))
        return max(times_s)

    def _on_opened(self, event: events.Opened) -> None:
        self._waits.on_opened(event)
        self.relays.opened(event.round, event.time_s)

    def _on_closed(self, event: events.Closed) -> None:
        self._waits.on_closed(event)
        self.relays.closed(event.round, event.time_s)

    def _on_faulted(self, event: log.Faulted) -> None:
        self._waits.on_disturbed(event)
        if event.action not in ("kill", "pause", "cut"):
            self._lost_services.discard(event.target)
        elif event.target in self._setup.services:
            self._lost_services.add(event.target)

    def _on_keyless(self, event: events.Keyless) -> None:
        if len(self._spared_hubs) < self._setup.tolerate_services:
            self._spared_hubs.add(event.service)

    def _on_dry(self, _event: events.Dry) -> None:
        self._has_dry_link = True

    def _on_stopped(self, event: events.Stopped) -> None:
        if event.traffic:
            self.traffic[event.node] = event.traffic
        if event.node not in self._setup.byzantine:
            self._sending_s += event.sending_s
            self._travelling_s += event.travelling_s
            self._cpu_s += event.cpu_s

    def _on_synced(self, event: log.Synced) -> None:
        self.relays.offset_s = self._waits.window_offset_s = event.window_time_s - event.time_s


def _pool_warning(measured: float, paid: float) -> str | None:
    rates = f"It made {figure(measured)} rounds a second, but its links pay for {figure(paid)}."
    if measured > _MISLEADING * paid:
        return f"{ON_STORED_KEY} {rates}"
    if paid > _MISLEADING * measured:
        return f"The run was too short for its pools to fill, or else key was wasted. {rates}"
    return None


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
