"""From a value back to the text that `--set` takes."""

import json
import re
import sys
from collections.abc import Mapping
from typing import Any

from qbanet.scenario.coercion import native
from qbanet.scenario.reading import Typed, parse_assignment


def assignment(key: str, value: Any) -> str:
    """KEY=VALUE, with quotes only where text would be read as something else."""
    if isinstance(value, Typed) and not isinstance(value.value, list | dict):
        return f"{key}={value.text}"
    is_bare = isinstance(value, str) and parse_assignment("", f"a={value}")[1].value == value
    return f"{key}={value if is_bare else inline(value)}"


def inline(value: Any) -> str:
    """TOML on one line. A class or a function is named as `file.py:name`, if it has a file."""
    value = native(value.value if isinstance(value, Typed) else value)
    if isinstance(value, Mapping):
        pairs = (f"{_name(str(k))} = {inline(v)}" for k, v in value.items() if v is not None)
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    if isinstance(value, bool | int | float):
        return str(value).lower()
    if callable(value):
        file = getattr(sys.modules.get(value.__module__), "__file__", None)
        value = f"{file or value.__module__}:{getattr(value, '__name__', 'function')}"
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _name(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else inline(key)
