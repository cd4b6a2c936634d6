"""Carries a class or function from Python to another process, as it is in memory.

A notebook has no file, and a module's file may have changed since it was imported. So all of a
user's classes, functions and modules that the object refers to travel by value, with cloudpickle.
Libraries travel by name.
"""

import dis
import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, NewType, get_type_hints

import cloudpickle
import msgspec

from qba_nodes.importer import Importer, Origin, member, origin_in
from qba_nodes.lookups import redirected
from qba_nodes.pickled_structs import reduce_struct

Namespace = dict[str, Any]

_CACHED: Any = type(lru_cache(print))
_IDENTITY = ("__name__", "__package__", "__path__", "__file__")
_OF_THIS_PROCESS = ("__builtins__", "__cached__", "__loader__", "__spec__", "__warningregistry__")

_registering = threading.Lock()  # cloudpickle has one list of the modules that go by value.


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """`is_users` tells a user's module from a library, by its globals.

    With `only`, just that module goes by value. The user's others are then listed in `named`, and
    must be in the snapshot that the pickle is loaded with.
    """

    def __init__(self, is_users: Callable[[Namespace], bool], only: str | None = None) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        self._is_users, self._only = is_users, only
        self._homes: dict[int, _Home] = {}
        self._registered: list[ModuleType] = []
        self.carried: list[Any] = []  # The user's functions and classes that went by value.
        self.named: list[ModuleType] = []
        self.libraries: set[str] = set()

    def dumps(self, value: Any, modules: Mapping[str, ModuleType]) -> bytes:
        """The value, and the modules that its functions will import when they are called."""
        with _registering:
            try:
                self.dump((value, modules))
            finally:
                for module in self._registered:
                    cloudpickle.unregister_pickle_by_value(module)
        return self._file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, msgspec.Meta):
            return partial(msgspec.Meta, **dict(value.__rich_repr__())), ()
        if isinstance(value, ModuleType):
            if self._is_users(vars(value)):
                return self._reduce_module(value)
            self.libraries.add(value.__name__)
        if isinstance(value, _CACHED | NewType) and self._is_users(_globals_of(value)):
            return _reduce_named(value)
        if not isinstance(value, type | FunctionType):
            return super().reducer_override(value)
        module = sys.modules.get(value.__module__)
        if module and self._is_users(vars(module)):
            if self._only not in (None, module.__name__) and "<" not in value.__qualname__:
                return member, (module, value.__qualname__)
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                self._registered.append(module)
        elif module:
            self.libraries.add(module.__name__)
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or len(reduced) < 3:  # It goes by name.
            return reduced
        if isinstance(value, type):
            self.carried.append(value)
            return self._placed(_reduce_class(value, reduced), origin_in(module, value))
        if not self._is_users(value.__globals__):
            return reduced
        self.carried.append(value)
        make, (code, _, *rest), state, _, _, fill = reduced
        home = self._home(value.__globals__)
        return _function, (make, code, home, *rest), state, None, None, partial(_fill, fill)

    def _placed(self, reduced: tuple[Any, ...], origin: Origin | None) -> tuple[Any, ...]:
        """Lets `_Unpickler` choose between making the class and using one that the node has."""
        make, arguments, state, _, _, fill = reduced
        return _make_class, (origin, make, *arguments), (fill, state), None, None, _fill_class

    def _reduce_module(self, module: ModuleType) -> tuple[Any, ...]:
        if self._only not in (None, module.__name__):
            self.named.append(module)
            return _named_module, (module.__name__,)
        left_out = (*_IDENTITY, *_OF_THIS_PROCESS)
        contents = {name: item for name, item in vars(module).items() if name not in left_out}
        return member, (self._home(vars(module)), ""), contents, None, None, _fill_module

    def _home(self, namespace: Namespace) -> "_Home":
        identity = {name: namespace[name] for name in _IDENTITY if name in namespace}
        return self._homes.setdefault(id(namespace), _Home(f"module {id(namespace)}", identity))


class Digester(Pickler):
    """Gives the same digest for the same code in any process, which a pickle's bytes do not."""

    def digest(self, value: Any, modules: Mapping[str, ModuleType]) -> str:
        return hashlib.sha256(self.dumps(value, modules)).hexdigest()

    def _placed(self, reduced: tuple[Any, ...], origin: Origin | None) -> tuple[Any, ...]:
        """Where the file is makes no difference to the code."""
        return reduced

    def persistent_id(self, value: Any) -> Any:
        """A stand-in for whatever would be written differently from one process to the next."""
        if type(value) is str:  # Pickle writes equal texts once only if they are one object.
            return value.encode(errors="surrogatepass")
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if isinstance(value, CodeType):  # A notebook's cell has a new file name each time.
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, value.co_exceptiontable, *value.co_consts, *map(list, names)]
        return [value.identity.get("__name__")] if isinstance(value, _Home) else None

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if reduced is NotImplemented or len(reduced) < 3:
            return reduced
        make, arguments, state, *rest = reduced
        if isinstance(value, type):  # Leave out the random token that tells it from its namesakes.
            arguments = tuple(each for each in arguments if not _is_token(each))
            members = state if isinstance(state, dict) else state[0]
            state = {name: item for name, item in members.items() if name != "__slotnames__"}
        elif isinstance(value, FunctionType):  # This list depends on what else has been imported.
            state = state[0], state[1] | {"_cloudpickle_submodules": None}
        return make, arguments, state, *rest


def loads(data: bytes, importer: Importer) -> Any:
    value, modules = _Unpickler(data, importer).load()
    importer.ready |= modules
    return value


def imports_of(function: FunctionType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each `import` statement within it: the module, with any leading dots, and the names taken."""
    for code in codes_of(function):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield "." * level.argval + step.argval, taken.argval or ()


def codes_of(function: FunctionType) -> list[CodeType]:
    """Its own code, and that of the functions within it."""
    codes = [function.__code__]
    for code in codes:
        codes += (each for each in code.co_consts if isinstance(each, CodeType))
    return codes


class _Home(NamedTuple):
    """Stands for a module, so that all of its functions share one set of globals again."""

    token: str
    identity: Namespace

    def __reduce__(self) -> tuple[Any, ...]:
        return _empty_module, tuple(self)


class _Unpickler(pickle.Unpickler):
    """Makes one copy of each class and module for each node, even in the process that sent them."""

    def __init__(self, data: bytes, importer: Importer) -> None:
        super().__init__(io.BytesIO(data))
        self._importer, self._made = importer, importer.copies.unpickled
        self._unfilled: set[type] = set()

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        for stand_in, real in (
            (_named_module, self._importer.import_module),
            (_empty_module, self._module),
            (_make_class, self._class),
            (_fill_class, self._fill),
            (cloudpickle.cloudpickle.subimport, self._library),
        ):
            if found is stand_in:
                return real
        return redirected(found, self._importer)

    def _library(self, name: str) -> ModuleType:
        return redirected(import_module(name), self._importer)

    def _class(self, origin: Origin | None, make: Callable[..., type], *given: Any) -> Any:
        copies = self._importer.copies
        if origin in copies.wire_types:
            return copies.wire_types[origin]
        # The token is the last text of its form. Given it, cloudpickle would return the original.
        token = next(filter(_is_token, reversed(given)))
        if token not in self._made:
            kind = self._made[token] = make(*(None if each is token else each for each in given))
            self._unfilled.add(kind)
            if origin:
                copies.origins[kind] = origin
        return self._made[token]

    def _fill(self, kind: type, filling: tuple[Any, Any]) -> None:
        if kind in self._unfilled:
            _fill_class(kind, filling)

    def _module(self, token: str, identity: Namespace) -> Any:
        module = self._made.setdefault(token, _empty_module(token, identity))
        module.__builtins__ = self._importer.builtins
        return module


def _reduce_class(kind: type, reduced: tuple[Any, ...]) -> tuple[Any, ...]:
    if issubclass(kind, msgspec.Struct):
        return reduce_struct(kind)
    members = reduced[2][0]
    # msgspec leaves this on an Enum or dataclass that it has handled, and it cannot be pickled.
    members.pop("__msgspec_cache__", None)
    if any(isinstance(hint, str) for hint in members.get("__annotations__", {}).values()):
        with suppress(Exception):  # Only here is the module at hand in which to look them up.
            hints = get_type_hints(kind, include_extras=True)
            members["__annotations__"] = {name: hints[name] for name in kind.__annotations__}
    return reduced


def _globals_of(value: Any) -> Namespace:
    """Those of its module, which may have been taken out of `sys.modules`."""
    return getattr(sys.modules.get(value.__module__), "__dict__", {"__name__": value.__module__})


def _reduce_named(value: Any) -> tuple[Any, ...]:
    """cloudpickle would send these two kinds by name, and a worker could not import them."""
    if isinstance(value, NewType):
        return NewType, (value.__name__, value.__supertype__)
    return _cached, (value.__wrapped__, value.cache_parameters())


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _is_token(value: Any) -> bool:
    return isinstance(value, str) and len(value) == 32 and not value.strip("0123456789abcdef")


def _make_class(_origin: Origin | None, make: Callable[..., type], *given: Any) -> type:
    return make(*given)


def _fill_class(kind: type, filling: tuple[Any, Any]) -> None:
    fill, state = filling
    fill(kind, state)


def _named_module(name: str) -> ModuleType:
    """`_Unpickler` takes it from the snapshot instead."""
    return sys.modules[name]


def _empty_module(_token: str, identity: Namespace) -> ModuleType:
    module = ModuleType("")
    vars(module).update(identity)
    return module


def _fill_module(module: ModuleType, contents: Namespace) -> None:
    vars(module).update(contents)


def _function(make: Callable[..., Any], code: CodeType, home: ModuleType, *rest: Any) -> Any:
    """cloudpickle gives a function Python's own builtins, but its imports need the snapshot's."""
    plain = make(code, {}, *rest)
    return FunctionType(code, vars(home), closure=plain.__closure__)


def _fill(fill: Callable[..., None], function: FunctionType, state: Any) -> None:
    own = function.__globals__["__builtins__"]
    fill(function, state)
    function.__globals__["__builtins__"] = own
