"""`--scheduler`: a Dask cluster to run on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from qbanet.errors import RunError, ScenarioError
from qbanet.version import __version__

SchedulerOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Run on this Dask scheduler's workers, as tcp://HOST:8786. It needs qbanet[dask].",
    ),
]


@contextmanager
def cluster_at(address: str | None) -> Iterator[Any]:
    """A Dask client, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError("--scheduler needs Dask: pip install 'qbanet[dask]'.") from None
    try:
        client: Any = Client(address or "?", set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError) as error:
        raise ScenarioError(f"--scheduler {address}: {error}.") from None
    except OSError as error:
        raise RunError(f"No Dask scheduler answers at {address}: {error}.") from None
    with client:
        _check_workers(client)
        yield client


def _check_workers(client: Any) -> None:
    """Another release would give other figures. Workers may also join later, as a queue allows."""

    def version() -> str | None:  # In here it travels by value, so it runs without qbanet.
        try:
            return str(__import__("qbanet").__version__)
        except ImportError:
            return None

    versions = client.run(version)
    if not versions:
        typer.echo("The cluster has no workers yet. Waiting for them.", err=True)
    for worker, found in versions.items():
        if found != __version__:
            has = f"qbanet {found}" if found else "no qbanet"
            raise RunError(f"The worker at {worker} has {has}. Install qbanet {__version__} there.")
