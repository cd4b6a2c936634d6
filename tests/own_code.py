"""A user's folder of code: a small protocol whose verdict shows which `rules.py` it was given."""

import importlib
import sys

RELAY = {
    "relay.py": """
from qbanet import Design, Frame, Protocol, Role

class Told(Frame, frozen=True):
    round: int
    order: bytes

class Listener(Role):
    def command(self, order):
        for peer in self.lieutenants:
            self.send(peer, Told(self.round, order))
        self.finish()

    def receive(self, sender, frame):
        import rules
        self.decide(rules.pick(frame))
        self.finish()

class Relay(Protocol):
    frames, role = (Told,), Listener

    def design(self, request):
        return Design(steps=1, frames_per_peer=1, max_frame_bytes=200)
"""
}
OBEY = "def pick(frame): return frame.order"
DISOBEY = "def pick(frame): return b'retreat'"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def imported(folder, module):
    """The module as a script would import it, but with nothing left behind for other tests."""
    sys.path.insert(0, str(folder))
    try:
        return importlib.import_module(module)
    finally:
        sys.path.remove(str(folder))
        for name, each in list(sys.modules.items()):
            if str(vars(each).get("__file__")).startswith(str(folder)):
                del sys.modules[name]


def register(folder, package, entry_points):
    """Make the folder look as if a package with those entry points were installed in it."""
    metadata = f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.2\n"
    files = {"METADATA": metadata, "entry_points.txt": entry_points}
    write(folder / f"{package}-1.2.dist-info", files)
