"""Run a whole scenario."""

from collections.abc import Mapping
from typing import Any

from qbanet.api.background import BackgroundLoop
from qbanet.engines.run import Out, Run
from qbanet.scenario import Scenario, Source, load
from qbanet.verdict.result import Result


def run(
    scenario: Source = None,
    *,
    engine: str = "processes",
    broker: str = "auto",
    out: Out = None,
    **settings: Any,
) -> Result:
    """Run a scenario to its end and return the result, whatever the verdict.

    `scenario` is a TOML file, a bundled name, a dict of the same shape, or None for the defaults.
    Keywords override its keys: `players=7`, `protocol={"on_stall": "abort"}`. Files are written
    only if `out` names a folder. Raise ScenarioError for bad input, and RunError if a link yields
    no key or the broker is not installed.
    """
    with BackgroundLoop() as loop:  # The caller may be in an event loop already, as a notebook is.
        return loop.wait(run_async(scenario, engine=engine, broker=broker, out=out, **settings))


async def run_async(
    scenario: Source = None,
    *,
    engine: str = "processes",
    broker: str = "auto",
    out: Out = None,
    **settings: Any,
) -> Result:
    """The same as `run`, in your event loop."""
    return await Run(
        load_with(scenario, settings), engine=engine, broker=broker, out=out
    ).complete()


def load_with(scenario: Source, settings: Mapping[str, Any]) -> Scenario:
    return load(scenario, overrides_from(settings))


def overrides_from(settings: Mapping[str, Any]) -> list[tuple[str, Any]]:
    keys = {"decision": "protocol.decision"}
    return [(keys.get(key, key), value) for key, value in settings.items()]
