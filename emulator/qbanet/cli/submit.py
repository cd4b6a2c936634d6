"""`qbanet submit`."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from qbanet.cli.common import STATUS, JsonOption, clear_errors
from qbanet.cli.serve import URL_FILE
from qbanet.errors import RunError, ScenarioError
from qbanet.progress import progress
from qbanet.text import tell

_CONNECT_S = 10.0


def submit(
    order: Annotated[str, typer.Argument(metavar="ORDER", help="The order, as text.")],
    url: Annotated[
        str | None,
        typer.Option(
            "--url",
            metavar="URL",
            envvar="QBANET_URL",
            help="As `qbanet serve` printed it. By default that of the one started in this folder.",
        ),
    ] = None,
    general: Annotated[
        str | None, typer.Option(metavar="PLAYER", help="By default the scenario's.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Send an order to a network that `qbanet serve` keeps up, and print the outcome.

    \b
    Examples:
      qbanet submit attack
      qbanet submit "hold the bridge" --general p3 --json --url "$URL"
    """
    import base64

    with clear_errors(as_json), progress("waiting for the round"):
        encoded = base64.b64encode(os.fsencode(order)).decode()
        outcome = _post(_url_here() if url is None else url, order_base64=encoded, general=general)
    for warning in outcome["warnings"]:
        tell(f"Warning: {warning}")
    if as_json:
        print(json.dumps(outcome, indent=2))
    else:
        from qbanet.cli.summary import show_verdict

        where = f"Round {outcome['round']} under {outcome['general']}"
        instead = ", which is the default order and not yours" * outcome.get("defaulted", False)
        show_verdict(outcome["verdict"], f"{where}: {outcome['outcome']}{instead}.")
    raise typer.Exit(STATUS[outcome["verdict"]])


def _url_here() -> str:
    try:
        return Path(URL_FILE).read_text("ascii", errors="replace")
    except OSError:
        raise ScenarioError(
            "No `qbanet serve` is running in this folder. Start one, or give its --url."
        ) from None


def _post(url: str, **body: object) -> dict[str, Any]:
    """Straight to the server: a proxy or a redirect would be shown the token."""
    from http.client import HTTPConnection, HTTPException
    from urllib.parse import parse_qs, quote, urlsplit

    try:
        parts = urlsplit(url.strip())
        token = parse_qs(parts.query)["token"][0]
        if parts.scheme != "http" or not parts.hostname:
            raise ValueError
        connection = HTTPConnection(parts.hostname, parts.port, timeout=_CONNECT_S)
    except (ValueError, KeyError, HTTPException):
        raise ScenarioError(
            "--url: give all that `qbanet serve` printed, as in 'http://127.0.0.1:PORT/?token=…'."
        ) from None
    headers = {"Authorization": f"Bearer {quote(token)}", "Content-Type": "application/json"}
    try:
        connection.connect()
        connection.sock.settimeout(None)  # A round may wait long for its key.
        connection.request("POST", "/api/submit", json.dumps(body), headers)
        response = connection.getresponse()
        answer: dict[str, Any] = json.load(response)
        if response.status == 200 and answer["verdict"] in STATUS:
            return answer
        why = answer["error"]
    except OSError as error:
        cause = error.strerror or error
        raise RunError(f"No answer from {parts.netloc}: {cause}. Is it still serving?") from None
    except (HTTPException, ValueError, LookupError, TypeError):
        raise RunError(f"What answers at {parts.netloc} is not `qbanet serve`.") from None
    finally:
        connection.close()
    if response.status == 401:
        why = "The URL's token is wrong. `qbanet serve` prints a new one each time that it starts."
    raise (RunError if response.status in (409, 429) else ScenarioError)(why)
