"""A user's own class or function, in a form that reaches another process or host."""

import hashlib
import importlib
import pickle
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from msgspec import Struct


class Code(Struct, frozen=True, omit_defaults=True):
    """`module:name`; or `file.py:name` with that file's source; or an object, pickled."""

    reference: str
    source: bytes | None = None
    pickled: bytes | None = None

    def load(self) -> Any:
        if self.pickled is not None:
            return pickle.loads(self.pickled)  # From our own configuration, never from a peer.
        place, _, name = self.reference.rpartition(":")
        module = importlib.import_module(place) if self.source is None else _run(place, self.source)
        return getattr(module, name)


@cache
def _run(path: str, source: bytes) -> ModuleType:
    module = ModuleType(f"qbanet_user_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)  # As for a script, it may import its neighbours.
    exec(compile(source, path, "exec"), module.__dict__)
    return module
