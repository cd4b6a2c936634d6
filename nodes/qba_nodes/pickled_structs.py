"""Pickles the class of a msgspec Struct, such as a user's frame or options, by value.

cloudpickle fills a class in after making it, but a Struct's fields must be there from the start.
"""

import inspect
import secrets
from types import MemberDescriptorType
from typing import Any
from weakref import WeakKeyDictionary

import msgspec

_CONFIG = (
    *("frozen", "eq", "order", "gc", "cache_hash", "tag", "tag_field"),
    *("array_like", "omit_defaults", "forbid_unknown_fields"),
)
_AT_CREATION = ("__doc__", "__qualname__", "__post_init__")
_MADE_BY_MSGSPEC = ("__struct_", "__msgspec_", "__annotat", "__slots__", "__match_args__")

# A node makes one class for each token, so that a protocol and an attack mean the same frame.
_tokens: WeakKeyDictionary[type, str] = WeakKeyDictionary()


def reduce_struct(kind: Any) -> tuple[Any, ...]:
    token = _tokens.setdefault(kind, secrets.token_hex(16))
    own, parameters = inspect.get_annotations(kind), inspect.signature(kind).parameters
    fields = [field for field in msgspec.structs.fields(kind) if field.name in own]
    options = {name: getattr(kind.__struct_config__, name) for name in _CONFIG} | {
        "bases": kind.__bases__,
        "module": kind.__module__,
        "namespace": {name: getattr(kind, name) for name in _AT_CREATION if hasattr(kind, name)},
        "kw_only": any(parameters[f.name].kind is inspect.Parameter.KEYWORD_ONLY for f in fields),
    }
    members = {
        name: member
        for name, member in vars(kind).items()
        if not (name.startswith(_MADE_BY_MSGSPEC) or isinstance(member, MemberDescriptorType))
    }
    return _make_struct, (kind.__name__, fields, options, token), members, None, None, _add_members


def _make_struct(name: str, fields: list[Any], options: dict[str, Any], _token: str) -> type:
    specified = [(field.name, field.type, _default_of(field)) for field in fields]
    return msgspec.defstruct(name, specified, **options)


def _default_of(field: Any) -> Any:
    if field.default_factory is not msgspec.NODEFAULT:
        return msgspec.field(default_factory=field.default_factory, name=field.encode_name)
    return msgspec.field(default=field.default, name=field.encode_name)


def _add_members(kind: type, members: dict[str, Any]) -> None:
    for name in members.keys() - vars(kind).keys():
        setattr(kind, name, members[name])
