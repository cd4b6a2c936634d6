"""The live page: the report's styles and scripts, on an empty run's data, and then its own."""

from importlib.resources import files

from qba_core.wire.events import preview
from qba_nodes.attacks.catalogue import attacks_on, installed
from qbanet.report.encoding import embed
from qbanet.report.page import fill_template
from qbanet.report.reader import Reader
from qbanet.server.service import Service
from qbanet.verdict.tally import Tally

_SCRIPTS = ("state", "stage", "panels", "controls", "main")


def live_page(service: Service) -> bytes:
    setup, plugin = service.network.setup, service.scenario.plugin
    reader = Reader(setup)
    usable = {*attacks_on(type(plugin)), *installed()}  # By a player, in this network.
    usable -= {name for name, each in service.attacks.items() if each["role"] == "ca"}
    live = {
        "attacks": {name: each for name, each in service.attacks.items() if name in usable},
        "orders": plugin.orders and [preview(order) for order in plugin.orders],
        "general": service.plan.general_of(service.network.status().finished_rounds + 1),
        "latency_ms": service.scenario.network.latency_ms,
        "last_id": service.feed.total,
    }
    return fill_template(
        _asset("page.html"),
        reader.view,
        scripts=[
            _asset("hooks.js"),
            reader.view.asset("live.js"),
            "{\n",  # A block, so that no view's names can clash with the page's own.
            *(_asset(f"{name}.js") for name in _SCRIPTS),
            "}\n",
        ],
        styles=[_asset("live.css")],
        data=reader.finish(Tally(setup).result()).decode(),
        live=embed(live).decode(),
    )


def _asset(name: str) -> str:
    return files("qbanet.server").joinpath("assets", name).read_text("utf-8")
