"""Adds a run's events up into its result, in memory that does not grow with the run.

The tally hands each event to the parts that want it, and fills the result in from theirs.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from msgspec.structs import replace

from qba_core.wire import events
from qba_core.wire.events import Event
from qba_nodes import registry
from qba_nodes.code import resolve
from qbanet.verdict import log
from qbanet.verdict.auditor import Auditor
from qbanet.verdict.checker import Checker
from qbanet.verdict.conclusion import conclude, warnings_of
from qbanet.verdict.counts import Counts
from qbanet.verdict.failures import Failures
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.links import LinkTally, abort_warnings
from qbanet.verdict.outages import Outages
from qbanet.verdict.rate import Rate
from qbanet.verdict.result import Result
from qbanet.verdict.sky import assumptions, daylight_key_share
from qbanet.verdict.strikes import Strikes
from qbanet.verdict.totals import MOST_LINES, RoundTotals
from qbanet.verdict.window import per_day


class Tally:
    def __init__(
        self,
        setup: log.Setup,
        on_settled: Callable[[Judgement], None] = lambda _: None,
        protocol: Any = None,
        on_judged: Callable[[Judgement], None] = lambda _: None,
    ) -> None:
        """The two callbacks are the checker's.

        Without the protocol's class, as for a stored log, its family's stands in.
        """
        # In this copy, `byzantine` grows to hold every player that is ever turned into a traitor.
        setup = self.setup = replace(setup, byzantine=dict(setup.byzantine))
        protocol = protocol or registry.built_in(setup.family, len(setup.services))
        self.auditor: Auditor = resolve(protocol.auditor)(setup)
        self.checker = Checker(
            setup,
            self.auditor,
            on_judged=on_judged,
            on_settled=self._on_settled,
            on_straggler=self._on_straggler,
        )
        self.outages = Outages(setup)
        self.strikes = Strikes(setup)
        self._totals = RoundTotals()
        self._failures = Failures(setup)
        self._counts = Counts(setup)
        self._rate = Rate(setup, self._totals)
        self._links = {name: LinkTally(link) for name, link in setup.links.items()}
        self._tell = on_settled
        # News of an outage can come long after the round that it spoiled. These wait for it.
        self._maybe_spoiled: list[Judgement] = []
        self._is_live = setup.engine != "sim"
        self._kernel = ""
        self._restored: dict[str, None] = {}
        self._ended = log.Ended(0, "", "the event log ends before the run did")
        self._routes = self._routes_by_kind()

    @property
    def judged_rounds(self) -> int:
        return self.checker.judged_rounds

    def see(self, event: Event) -> None:
        if self._is_live:
            self.outages.last_heard_s[event.node] = event.time_s
        for handler in self._routes[type(event)]:
            handler(event)

    def remarks(self, round: int | None = None, *, is_sound: bool) -> Iterator[str]:
        """What the emulator itself may have done to that round, or to the run."""
        yield from self.strikes.warnings(round)
        if self._restored and self.setup.own_programs and not is_sound:
            yield (
                f"This may be no fault of the protocol: {', '.join(self._restored)} was restored, "
                f"and your program for {', '.join(self.setup.own_programs)} may have kept what it "
                "sent as a traitor. Have it obey `forgettraitor`."
            )

    def result(self) -> Result:
        self.checker.finish()
        while self._maybe_spoiled:
            self._count(self.outages.applied_to(self._maybe_spoiled.pop(0)))
        setup, failures, counts, rate = self.setup, self._failures, self._counts, self._rate
        totals = self._totals
        verdict, cause, reason = conclude(totals, failures, self.outages, self._ended)
        warnings = warnings_of(
            setup,
            verdict,
            totals,
            counts,
            self.outages,
            invariants_broken=self.auditor.broken,
        )
        is_sound = verdict == "agreed" and not self.auditor.broken
        warnings = chain(warnings, self.remarks(is_sound=is_sound))
        last = totals.last
        decisions = last.decisions if last else {}
        links = {name: link.statistics() for name, link in self._links.items()}
        spent = verdict != "incomplete" and totals.judged != setup.rounds
        window_s = setup.window_s if spent else None
        figures, tag_bits = self.auditor.figures(), counts.authentication_key_bits()
        pad_bits = figures.get("key_bits") or {}
        rates = rate.rates(links, lambda link: pad_bits.get(link, 0) + tag_bits.get(link, 0))
        if rates.warning:
            warnings = chain(warnings, [rates.warning])
        return Result(
            verdict=verdict,
            reason=reason,
            cause=cause,
            problem=setup.problem,
            properties=totals.properties(),
            warnings=[
                *setup.warnings,
                *abort_warnings(links),
                *failures.warnings(),
                *self.auditor.warnings(),
                *warnings,
            ],
            scenario=setup.scenario,
            engine=setup.engine,
            run=setup.run,
            seed=setup.seed,
            players=setup.players,
            rounds=totals.decided,
            recovered_rounds=totals.recovered,
            aborted_rounds=totals.aborted if setup.may_abort else None,
            outcomes=totals.outcomes(),
            general=last.general if last else None,
            decisions={name: decision.digest for name, decision in decisions.items()},
            aborts=last.aborts if last else {},
            previews={decision.digest: decision.preview for decision in decisions.values()},
            byzantine=setup.byzantine,
            faulty=counts.faulty_players(),
            violations=(totals.violations + failures.violations * bool(failures.excess()))[
                :MOST_LINES
            ],
            invariants_broken=self.auditor.broken,
            unchecked_rounds=totals.unchecked,
            not_checked=[*totals.gaps.lines(), *self.auditor.not_checked()],
            stalls=totals.stalls,
            timing_broken=totals.late,
            reconnections=dict(self.outages.reconnections),
            crashes=self._ended.crashes,
            protocol=setup.protocol,
            **figures,
            **failures.figures(),
            dropped=dict(counts.dropped),
            attacks_fired={player: sum(fired.values()) for player, fired in counts.attacks.items()},
            attacks_fired_by_name=counts.attacks,
            faults_fired=counts.faults,
            faults_late_s=self.strikes.late_s(),
            signature_bits=setup.signature_bits,
            epsilon=setup.epsilon,
            epsilon_authentication=setup.epsilon_authentication,
            epsilon_kgp=setup.epsilon_kgp,
            epsilon_overall=_overall_epsilon(setup),
            authentication_key_bits=tag_bits,
            links=links,
            agreements_in_window=totals.decided if window_s else None,
            agreements_per_day=per_day(totals.decided, window_s) if window_s else None,
            daylight_key_share=daylight_key_share(links.values()),
            relayed_rounds=rate.relays.rounds,
            assumptions=[
                *setup.assumptions,
                *assumptions(links, totals.judged, rate.relays.rounds),
                *rate.assumptions(),
                *counts.assumptions(),
            ],
            consensus_per_s=rates.consensus_per_s,
            sustained_per_s=rates.sustained_per_s,
            paper_consensus_per_s=setup.paper_consensus_per_s,
            ceilings_per_s=setup.ceilings_per_s,
            limited_by=rates.limited_by,
            time_shares=rates.time_shares or {},
            latency_s=rate.latencies.summary_s(),
            traffic=rate.traffic,
            kernel=self._kernel,
            pids=self._ended.pids,
        )

    def _routes_by_kind(self) -> dict[type, list[Callable[[Any], object]]]:
        """Who sees each kind of event. The checker is last, since it may judge their round.

        At the end it is first, so that the others have heard of every round.
        """
        own: dict[type, Callable[[Any], None]] = {
            events.Distilled: lambda event: self._links[event.player].see(event),
            events.Started: self._on_started,
            log.Turned: self._on_turned,
            log.Ended: self._on_ended,
        }
        routes = defaultdict(list)
        for handlers in (
            {log.Ended: lambda _: self.checker.finish()},
            self.auditor.handlers,
            self.outages.handlers,
            self.strikes.handlers,
            self._counts.handlers,
            self._rate.handlers,
            own,
            dict.fromkeys(Checker.kinds, self.checker.see),
        ):
            for kind, handler in handlers.items():
                routes[kind].append(handler)
        return routes

    def _on_started(self, event: events.Started) -> None:
        if event.node == self.setup.services[0]:
            self._kernel = event.kernel

    def _on_turned(self, event: log.Turned) -> None:
        if event.attacks:
            earlier = self.setup.byzantine.get(event.player, [])
            self.setup.byzantine[event.player] = [*dict.fromkeys([*earlier, *event.attacks])]
        else:
            self._restored[event.player] = None

    def _on_ended(self, event: log.Ended) -> None:
        self._ended = event

    def _on_settled(self, judgement: Judgement) -> None:
        self._rate.judged(judgement)
        self.auditor.judge(judgement)
        self._tell(judgement)
        if self.outages.may_explain(judgement):
            self._maybe_spoiled.append(judgement)
        else:
            self._count(judgement)

    def _count(self, judgement: Judgement) -> None:
        self._totals.add(judgement, may_be_chance=self._failures.may_explain(judgement))
        if self.setup.failure_rates and judgement.general and not judgement.outage:
            self._failures.add(judgement, self.auditor.failure_case(judgement))

    def _on_straggler(self, round: int, player: str, is_second: bool) -> None:
        if is_second:
            self._totals.add_second_output(round, player)
        else:
            self._totals.add_uncompared_output(round, player)


def _overall_epsilon(setup: log.Setup) -> float | None:
    if setup.epsilon_kgp is None or not (setup.epsilon or setup.epsilon_authentication):
        return None
    return min(1.0, (setup.epsilon or 0) + (setup.epsilon_authentication or 0) + setup.epsilon_kgp)
