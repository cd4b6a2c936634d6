"""A running network that takes orders one at a time."""

import asyncio
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any, Self

from qbanet.api.running import load_with
from qbanet.engines.run import Out, Run
from qbanet.errors import RunError, ScenarioError
from qbanet.runner.interactive import InteractiveDirector
from qbanet.scenario import Source
from qbanet.scenario.loader import check_fault
from qbanet.scenario.schema import AgreementVerdict, FaultKind
from qbanet.verdict.checker import Judgement, quoted
from qbanet.verdict.outages import may_be_spoiled
from qbanet.verdict.result import Result


@dataclass(frozen=True, kw_only=True)
class Round:
    """What came of one order."""

    number: int
    general: str
    verdict: AgreementVerdict
    decisions: dict[str, bytes]
    """Each honest lieutenant that decided, and its output."""
    recovered: bool
    explanation: str = field(repr=False)

    @property
    def order(self) -> bytes:
        """The order that was agreed. If none was, an AssertionError explains why."""
        __tracebackhide__ = True
        if self.verdict != "agreed" or not self.decisions:
            raise AssertionError(self.explanation)
        return next(iter(self.decisions.values()))

    def __repr__(self) -> str:
        return f"<{self.explanation}>"


class Network:
    """`async with Network(players=4) as network:` starts one, and always stops it again.

    The arguments are those of `qbanet.run`. The scenario's `order`, `rounds` and `in_flight` do
    not apply: each call of `submit` is one round.
    """

    def __init__(
        self,
        scenario: Source = None,
        *,
        engine: str = "processes",
        broker: str = "auto",
        out: Out = None,
        **settings: Any,
    ) -> None:
        self._scenario = load_with(scenario, settings)
        self._options: dict[str, Any] = {"engine": engine, "broker": broker, "out": out}
        self._run: Run | None = None
        self._turn = asyncio.Lock()

    async def __aenter__(self) -> Self:
        if self._run:
            raise RunError("A Network runs once. Make a new one.")
        run = self._run = Run(self._scenario, **self._options, interactive=True)
        try:
            await run.start()
            self._running()
        except BaseException:
            await run.close("the run was interrupted")
            raise
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, _: object, __: TracebackType | None
    ) -> None:
        assert self._run
        interrupted = kind is not None and not issubclass(kind, Exception)
        await self._run.close("the run was interrupted" if interrupted else None)

    @property
    def result(self) -> Result:
        """The whole run's result, once the network has stopped."""
        if self._run is None or self._run.result is None:
            raise RunError("The result is there once the network has stopped.")
        return self._run.result

    @property
    def pids(self) -> dict[str, int]:
        """Each node's process id, on the `processes` engine."""
        return dict(self._run.engine.pids) if self._run else {}

    async def submit(self, order: bytes | str) -> Round:
        """Give the next round's general an order, and return once that round is over.

        A round that is violated or stalls is returned too. RunError means that the network is lost.
        """
        if not isinstance(order, bytes | bytearray | memoryview | str):
            raise ScenarioError(f"An order is bytes or text, not {type(order).__name__}.")
        data = order.encode() if isinstance(order, str) else bytes(order)
        if problem := self._scenario.plugin.order_problem(data):
            raise ScenarioError(problem)
        async with self._turn:
            run = await self._when_idle()
            director = run.director
            assert isinstance(director, InteractiveDirector)
            if len(data) > (limit := director.plan.max_order_bytes):
                raise ScenarioError(
                    f"The order has {len(data):,} bytes, and protocol.max_order_bytes is {limit:,}."
                )
            director.submit(run.engine.now_s(), data)
            await self._when_idle()
            judgement, outage = director.judgement, None
            assert judgement
            live = director.blueprint.setup.engine != "sim"
            if live and judgement.verdict != "agreed" and may_be_spoiled(judgement):
                director.call_roll(run.engine.now_s())  # Only then is every lost connection known.
                await run.engine.run_until_idle()
                outage = director.tally.outages.cause(director.absent)
            return _round(judgement, director.outputs, outage)

    async def inject(self, kind: FaultKind, *nodes: str, for_s: float | None = None) -> None:
        """Strike with a fault now, as a `[[faults]]` entry would; return once it has struck."""
        fault = check_fault(
            {"kind": kind, "nodes": nodes, "for_s": for_s},
            self._scenario.players,
            self._scenario.plugin.services(),
            "inject",
        )
        async with self._turn:
            run = await self._when_idle()
            assert isinstance(run.director, InteractiveDirector)
            run.director.inject(run.engine.now_s(), fault)
            await run.engine.run_until_idle()

    async def _when_idle(self) -> Run:
        await self._running().engine.run_until_idle()
        return self._running()

    def _running(self) -> Run:
        if self._run is None:
            raise RunError("The network has not started. Use `async with qbanet.Network(...)`.")
        director = self._run.director
        if director.over:
            last_lines = [line for crash in director.crashes for line in crash.last_lines]
            cause = f": {director.cause}" if director.cause else "."
            if (outages := director.tally.outages).reconnections:
                last_lines.append(outages.losses())
            raise RunError("\n    ".join([f"The network has stopped{cause}", *last_lines]))
        return self._run


def _round(judgement: Judgement, outputs: dict[str, bytes], outage: str | None) -> Round:
    verdict = "incomplete" if outage else judgement.verdict
    decisions = judgement.decisions
    decided = ", ".join(f"{name} {quoted(decision)}" for name, decision in decisions.items())
    lines = [
        f"Round {judgement.round} under {judgement.general}: {verdict}.",
        f"Decided: {decided or 'no honest lieutenant'}.",
    ]
    for title, items in (
        ("Did not decide", judgement.undecided),
        ("Byzantine or faulty", sorted(judgement.faulty)),
        ("Spoiled", [outage] if outage else []),
        ("Violated", [] if outage else judgement.violations),
        ("Stalled", judgement.stalls[:5]),
        ("Timing was broken", judgement.late[:5]),
    ):
        if items:
            lines.append(f"{title}: {'; '.join(items)}.")
    return Round(
        number=judgement.round,
        general=judgement.general or "",
        verdict=verdict,
        decisions={name: outputs[name] for name in decisions if name in outputs},
        recovered=any(decision.recovered for decision in decisions.values()),
        explanation="\n".join(lines),
    )
