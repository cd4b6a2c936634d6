"""`qbanet run`."""

import typer

from qbanet.cli.common import (
    STATUS,
    BrokerOption,
    ByzantineOption,
    EngineOption,
    JsonOption,
    OutOption,
    ProtocolOption,
    ScenarioArgument,
    SetOption,
    clear_errors,
    load_scenario,
)
from qbanet.progress import progress


def run(
    scenario: ScenarioArgument = None,
    engine: EngineOption = "processes",
    broker: BrokerOption = "auto",
    protocol: ProtocolOption = None,
    byzantine: ByzantineOption = None,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario and judge it.

    \b
    Examples:
      qbanet run --set players=7 --set order=retreat
      qbanet run --byzantine p1=equivocate --byzantine p3=forge
      qbanet run silent-lieutenant --engine sim --json
    """
    from qbanet.cli.summary import show_result
    from qbanet.cli.watching import watch
    from qbanet.engines.run import Run
    from qbanet.runner.folder import fresh_path

    with clear_errors(as_json):
        with progress("planning the run"):
            loaded = load_scenario(scenario, settings, byzantine, protocol)
            planned = Run(loaded, engine=engine, broker=broker, out=out or fresh_path("run"))
        result = watch(planned)
    show_result(result, as_json=as_json)
    raise typer.Exit(STATUS[result.verdict])
