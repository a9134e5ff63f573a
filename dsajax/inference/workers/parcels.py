"""Values on their way to a worker and back.

A class from a script or a notebook travels with its code. cloudpickle makes it empty and fills it in afterwards,
but Equinox reads a class's fields as it is made, so a user's law would arrive without its slots. Here the fields
go first.
"""

import dataclasses
import io
import pickle
import sys
import threading
import types
import uuid
import weakref
from typing import Any

import cloudpickle
import equinox as eqx

# Made anew with each class.
_GENERATED = {
    "__dict__", "__weakref__", "__dataclass_fields__", "__dataclass_params__", "__abstractmethods__", "_abc_impl",
    "__annotations__", "__module__",
}  # fmt: skip
# A class keeps its token wherever it goes, so that a result comes back with the user's own class in it.
_tokens: weakref.WeakKeyDictionary[type, str] = weakref.WeakKeyDictionary()
_classes: dict[str, type] = {}
_unfilled: set[type] = set()
_opening = threading.RLock()  # so that no thread meets a class that another has half made


class Parcel:
    """Bytes to Dask, which would otherwise search a value for tasks, and rebuild our dataclasses and tuples."""

    def __init__(self, value: Any) -> None:
        file = io.BytesIO()
        _Pickler(file).dump(value)
        self.content = file.getvalue()

    def opened(self) -> Any:
        with _opening:
            return pickle.loads(self.content)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, type) or not issubclass(value, eqx.Module) or _is_importable(value):
            return super().reducer_override(value)
        token = _tokens.setdefault(value, uuid.uuid4().hex)
        _classes[token] = value
        fields = [(each.name, dict(each.metadata)) for each in dataclasses.fields(value)]
        members = {name: each for name, each in vars(value).items() if name not in _GENERATED}
        outline = (token, value.__module__, value.__name__, value.__bases__, fields)
        return _with_fields, outline, members, None, None, _fill


def _is_importable(kind: type) -> bool:
    return kind.__module__ != "__main__" and getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is kind


def _with_fields(token: str, module: str, name: str, bases: tuple[type, ...], fields: list[tuple[str, dict]]) -> type:
    if token not in _classes:
        # The real defaults come with the class's own `__init__`.
        namespace: dict[str, Any] = {key: dataclasses.field(default=None, metadata=facts) for key, facts in fields}
        namespace |= {"__annotations__": dict.fromkeys(namespace, Any), "__module__": module}
        kind = types.new_class(name, bases, exec_body=lambda body: body.update(namespace))
        _classes[token] = kind
        _tokens[kind] = token
        _unfilled.add(kind)
    return _classes[token]


def _fill(kind: type, members: dict[str, Any]) -> None:
    if kind in _unfilled:
        for name, member in members.items():
            setattr(kind, name, member)
        _unfilled.discard(kind)
