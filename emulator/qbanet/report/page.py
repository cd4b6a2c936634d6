"""Puts the data, styles and scripts together as one page that can load nothing else."""

import base64
import hashlib
import html
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from qbanet.errors import ScenarioError
from qbanet.report.encoding import clip
from qbanet.report.reader import Reader
from qbanet.report.view import View
from qbanet.scenario.schema import MAX_PLAYERS
from qbanet.verdict.log import Began, read_log
from qbanet.verdict.result import Result
from qbanet.verdict.tally import Tally

# They run as one module, in this order, before the view's scripts and then `main`.
_SCRIPTS = (
    "dom",
    "format",
    "view",
    "round",
    "overview",
    "network",
    "stepper",
    "holdings",
    "sequence",
    "explorer",
    "charts",
    "measures",
    "links",
    "details",
)
_STYLES = ("base", "round")

STRANGE_EVENTS = (ValueError, LookupError, ArithmeticError)  # What they can make a reader raise.


def build_page(log_path: Path) -> bytes:
    events = read_log(log_path)
    began = next(events)
    assert isinstance(began, Began)
    if not 3 <= began.setup.players <= MAX_PLAYERS:
        raise ScenarioError(f"{log_path} is damaged: no run has {began.setup.players} players.")
    try:
        reader = Reader(began.setup)
        tally = Tally(began.setup, reader.see_judgement)
        for event in events:
            reader.see(event)
            tally.see(event)
        result = tally.result()
        data = reader.finish(result)
    except ScenarioError:
        raise
    except STRANGE_EVENTS as error:
        raise ScenarioError(f"{log_path} holds events that no run writes: {error!r}.") from error
    return assemble(reader.view, result, data)


def assemble(view: View, result: Result, data: bytes) -> bytes:
    return fill_template(
        _asset("page.html"),
        view,
        scripts=[_asset("main.js")],
        primer=view.asset("primer.html"),
        credit=view.asset("credit.html"),
        data=data.decode(),
        scenario=_text(result.scenario),
        verdict=result.verdict,
        verdict_word=result.verdict.capitalize(),
        reason=_text(result.reason),
    )


def fill_template(
    template: str, view: View, *, scripts: Sequence[str], styles: Sequence[str] = (), **fields: str
) -> bytes:
    """A page with the report's scripts and styles, then the view's, then those given."""
    script = "".join(
        [
            *(_asset(f"{name}.js") for name in _SCRIPTS),
            *(view.asset(f"{name}.js") for name in view.scripts),
            *scripts,
        ]
    )
    style = "".join([*(_asset(f"{name}.css") for name in _STYLES), view.asset("view.css"), *styles])
    page = Template(template).substitute(
        fields, script=script, script_hash=_hash(script), style=style, style_hash=_hash(style)
    )
    return page.encode()


def _asset(name: str) -> str:
    return files("qbanet.report").joinpath("assets", name).read_text("utf-8")


def _hash(source: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()


def _text(text: str) -> str:
    return html.escape(clip(text if text.isprintable() else repr(text)[1:-1], 400))
