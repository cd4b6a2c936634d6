"""What is needed to resume a folder of format 1, whose journal says less about its rows.

All of this is frozen: it must go on matching what that release wrote.
"""

import hashlib
import inspect
import marshal
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

from qbanet.scenario.writing import inline
from qbanet.studies.sweep.grid import Grid, digest_of_file, leaves
from qbanet.studies.sweep.rows import CRASHED, Row

BUILD = "0.1.0"  # It recorded no more than its version.

_SURROUNDINGS = re.compile(
    r"cannot (read|load)|pip install|Docker|broker|"
    r"raised (ModuleNotFound|Import|FileNotFound|Permission|OS|Memory)Error"
)


def is_worth_retrying(figures: Row) -> bool:
    """That release kept no cause but the sentence."""
    has_failed = figures["verdict"] not in ("agreed", "violated")
    blames_surroundings = has_failed and bool(_SURROUNDINGS.search(str(figures["reason"])))
    return figures["verdict"] == CRASHED or blames_surroundings


def fingerprint(grid: Grid, failures: Collection[str]) -> str:
    """A file that one of those failures could not read was missing then, so it is left out."""
    digest = hashlib.sha256(f"{BUILD} {grid.engine}".encode())
    pieces = [inline(grid.parts).encode(errors="backslashreplace")]
    for key, value in leaves(grid.parts):
        unread = f"cannot read .*{re.escape(str(value))}:"  # The sentence has the absolute path.
        if not (key.endswith("_file") and any(re.search(unread, each) for each in failures)):
            pieces += _contents(key, value)
    for piece in pieces:
        digest.update(hashlib.sha256(piece).digest())
    return digest.hexdigest()


def mixed_up_modules(grid: Grid) -> set[str]:
    """Names that several of the user's files have. That release imported only the first of each."""
    texts: dict[str, set[bytes]] = {}
    for item in grid.shelf.named.values():
        for source in item.code.snapshot[1:]:
            texts.setdefault(source.module, set()).add(source.text)
    return {module for module, own in texts.items() if len(own) > 1}


def _contents(key: str, value: Any) -> Iterator[bytes]:
    if callable(value):
        try:
            yield inspect.getsource(value).encode(errors="backslashreplace")
        except (OSError, TypeError):  # As for a class in a notebook.
            for member in (value, *getattr(value, "__dict__", {}).values()):
                with suppress(ValueError):  # Only code and plain values can be written so.
                    yield marshal.dumps(getattr(member, "__code__", member), 2)
    elif isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        path = text.rpartition(":")[0] if ".py:" in text else text if key.endswith("_file") else ""
        if digest := digest_of_file(path):
            yield bytes.fromhex(digest)
