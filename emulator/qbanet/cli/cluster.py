"""`--scheduler`: a Dask cluster to run on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from qbanet.errors import RunError, ScenarioError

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
        if not client.nthreads():  # They may join later, as a batch queue allows.
            typer.echo("The cluster has no workers yet. Waiting for them.", err=True)
        yield client
