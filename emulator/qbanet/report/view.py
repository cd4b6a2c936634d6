"""What a protocol adds to the page. This class is itself the view of a protocol that adds nothing.

A view is a package. It may hold `primer.html`, `credit.html`, `view.css` and scripts, which
change the hooks that `assets/view.js` lists.
"""

from collections.abc import Callable
from importlib.resources import files
from typing import Any, ClassVar

from qba_nodes import registry
from qba_nodes.code import resolve
from qbanet.report.trace import Trace
from qbanet.verdict.log import Setup


class View:
    trace: ClassVar[type[Trace]] = Trace
    scripts: ClassVar[tuple[str, ...]] = ()  # In the order in which they run.

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.handlers: dict[type, Callable[[Any], None]] = {}  # For figures over the whole run.

    def data(self) -> dict[str, Any]:
        """Its own keys of the page's data. Their size must not grow with the run."""
        return {}

    def asset(self, name: str) -> str:
        """That file of its own package, or else of the report's, or else nothing."""
        folders = [files("qbanet.report") / "assets"]
        if type(self) is not View:
            folders.insert(0, files(type(self).__module__))
        found = next((folder / name for folder in folders if (folder / name).is_file()), None)
        return found.read_text("utf-8") if found else ""


def view_of(setup: Setup) -> View:
    """That of the built-in protocol which was run or extended, so a log runs no user's code."""
    view: View = resolve(registry.built_in(setup.family, len(setup.services)).view)(setup)
    return view
