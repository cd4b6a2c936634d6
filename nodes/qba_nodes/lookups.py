"""Points the standard library's functions that take a module's name at a user's snapshot.

Functions such as `importlib.import_module` and `importlib.resources.files` go straight to Python's
own import system, which knows nothing of a snapshot. So a user's code gets stand-ins for them.
"""

import importlib.util
import io
import pickle
import pkgutil
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, Protocol, TypeVar, cast

TAKE_A_MODULE = frozenset(
    {"find_spec", "files", "get_data", "resolve_name"}
    | {"open_binary", "open_text", "read_binary", "read_text"}
)
"""Functions of `importlib` and `pkgutil` whose first argument may be the name of a module."""

_LIBRARIES = ("importlib", "importlib.resources", "importlib.util", "pickle", "pkgutil")

_PICKLING = (pickle.dump, pickle.dumps, pickle.load, pickle.loads)

_T = TypeVar("_T")


class Modules(Protocol):
    """The modules of one snapshot."""

    def import_module(self, name: str, package: str | None = None) -> ModuleType: ...

    def listed_name(self, name: str) -> str: ...

    def reference_to(self, kind: type) -> str | None: ...

    def find(self, reference: str) -> Any: ...


def redirected(value: _T, modules: Modules) -> _T:
    """A stand-in for such a function or for its module. Anything else is returned as it is."""
    found: Any = value
    if isinstance(value, ModuleType) and value.__name__ in _LIBRARIES:
        found = _Library(value, modules)
    elif value is importlib.import_module:
        found = modules.import_module
    elif any(value is function for function in _PICKLING):
        found = getattr(_Pickling(modules), found.__name__)
    elif _takes_a_module(value):
        found = partial(_call_with_listed_name, value, modules)
    return cast(_T, found)


class _Library(ModuleType):
    def __init__(self, library: ModuleType, modules: Modules) -> None:
        super().__init__(library.__name__)
        # Python asks a module's own `__getattr__` for each name that the module lacks.
        vars(self)["__getattr__"] = lambda name: redirected(getattr(library, name), modules)


def _takes_a_module(value: Any) -> bool:
    return (
        isinstance(value, FunctionType)
        and value.__name__ in TAKE_A_MODULE
        and value.__module__.partition(".")[0] in ("importlib", "pkgutil")
        and value is not importlib.util.resolve_name  # Unlike pkgutil's, it only joins texts.
    )


def _call_with_listed_name(function: Any, modules: Modules, *given: Any, **options: Any) -> Any:
    if given and isinstance(given[0], str):
        module, colon, attribute = given[0].partition(":")
        given = (modules.listed_name(module) + colon + attribute, *given[1:])
    return function(*given, **options)


class _Pickling:
    """Writes and reads a user's classes by their plain names, as the user's own script does."""

    def __init__(self, modules: Modules) -> None:
        self._modules = modules

    def dump(self, obj: Any, file: Any, protocol: int | None = None, **options: Any) -> None:
        modules = self._modules

        class Pickler(pickle.Pickler):
            def reducer_override(self, value: Any) -> Any:
                reference = modules.reference_to(value) if isinstance(value, type) else None
                return (pkgutil.resolve_name, (reference,)) if reference else NotImplemented

        Pickler(file, protocol, **options).dump(obj)

    def dumps(self, obj: Any, protocol: int | None = None, **options: Any) -> bytes:
        self.dump(obj, file := io.BytesIO(), protocol, **options)
        return file.getvalue()

    def load(self, file: Any, **options: Any) -> Any:
        modules = self._modules

        def resolve(reference: str) -> Any:
            return modules.find(reference) or pkgutil.resolve_name(reference)

        class Unpickler(pickle.Unpickler):
            def find_class(self, module: str, name: str) -> Any:
                found = modules.find(f"{module}:{name}") or super().find_class(module, name)
                return resolve if found is pkgutil.resolve_name else found

        return Unpickler(file, **options).load()

    def loads(self, data: bytes, **options: Any) -> Any:
        return self.load(io.BytesIO(data), **options)
