"""A user's own class or function, in a form that reaches another process or host."""

import hashlib
import importlib
import pickle
import sys
from functools import cache
from types import ModuleType
from typing import Any

from msgspec import Struct


class Code(Struct, frozen=True, omit_defaults=True):
    """`module:name`; or `file.py:name` with that file's source; or an object, pickled."""

    reference: str
    source: bytes | None = None
    pickled: bytes | None = None
    import_path: tuple[str, ...] = ()  # More folders to look in for what it imports.

    def load(self) -> Any:
        sys.path += [folder for folder in self.import_path if folder not in sys.path]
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
    exec(compile(source, path, "exec"), module.__dict__)
    return module
