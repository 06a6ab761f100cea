"""Maps as msgpack bytes, and maps as checked dataclasses."""

import dataclasses
import functools
import reprlib
import typing
from collections.abc import Mapping
from typing import Any, NoReturn, TypeVar

import msgpack
from pydantic import ConfigDict, TypeAdapter, ValidationError

from zzrange_common.errors import InputError

_Record = TypeVar("_Record")
_STRICT = ConfigDict(strict=True, allow_inf_nan=False)


def pack(fields: Mapping[str, object]) -> bytes:
    return typing.cast(bytes, msgpack.packb(fields))


def unpack(data: bytes) -> dict[str, Any]:
    """One msgpack map with string keys. Arrays become tuples."""
    try:
        fields = msgpack.unpackb(data, use_list=False, ext_hook=_refuse_extension)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        fields = None
    if not isinstance(fields, dict) or not all(isinstance(key, str) for key in fields):
        raise InputError(f"{reprlib.repr(data[:40])} is not one msgpack map with string keys")
    return fields


def _refuse_extension(code: int, data: bytes) -> NoReturn:
    raise ValueError(f"extension type {code}")


@functools.cache
def wire_fields(kind: Any) -> Mapping[str, dataclasses.Field[object]]:
    """The fields of a dataclass that travel. Those that take no part in comparisons are local."""
    return {field.name: field for field in dataclasses.fields(kind) if field.compare}


@functools.cache
def _checker(kind: Any, name: str) -> TypeAdapter[object]:
    annotation: Any = wire_fields(kind)[name].type
    return TypeAdapter(annotation, config=_STRICT)


def build(kind: type[_Record], fields: Mapping[str, object]) -> _Record:
    """Make a dataclass from the keys that it knows, each checked against its annotation."""
    values = {}
    record: Any = kind
    for name, field in wire_fields(record).items():
        if name in fields:
            try:
                values[name] = _checker(record, name).validate_python(fields[name])
            except ValidationError as error:
                reason = error.errors()[0]["msg"].lower().removeprefix("input ")
                raise InputError(f"{name} = {reprlib.repr(fields[name])}, but it {reason}") from None
        elif field.default is dataclasses.MISSING:
            raise InputError(f"the key {name} is missing; add it")
    return kind(**values)
