"""Messages to and from the wire."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

from zzrange_common.errors import InputError
from zzrange_protocol.messages import TOPICS, VERSION, Message
from zzrange_protocol.wire import build, pack, unpack, wire_fields

MAX_MESSAGE_BYTES = 4 << 20

_Message = TypeVar("_Message", bound=Message)


def to_map(message: Message) -> dict[str, object]:
    """The keys that travel, as built-in types."""
    kind: type = type(message)
    return {name: _plain(getattr(message, name)) for name in wire_fields(kind)}


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays, which msgpack refuses
        value = value.tolist()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(message: Message, **extra: object) -> str:
    """One line of ASCII."""
    return json.dumps({"topic": message.topic, **to_map(message), **extra})


def from_map(kind: type[_Message], fields: object) -> _Message:
    """Check a message's map. Unknown keys are ignored."""
    if not isinstance(fields, Mapping):
        raise InputError(f"a {kind.topic} message must be a map")
    if absent := [name for name in wire_fields(Message) if name not in fields]:
        raise InputError(f"a {kind.topic} message lacks {', '.join(absent)}")
    if (version := build(Message, fields).version) != VERSION:
        raise InputError(f"a message has version {version}, and this reader knows {VERSION}; upgrade zzrange")
    message = build(kind, fields)
    if len({len(getattr(message, name)) for name in kind.parallel}) > 1:
        raise InputError(f"{' and '.join(kind.parallel)} differ in length")
    return message


def decode(frames: Sequence[bytes]) -> Message | None:
    """The message in two frames, or None for an unknown topic. Anything else raises InputError."""
    kind = TOPICS.get(frames[0].decode(errors="replace")) if frames else None
    if kind is None:
        return None
    if len(frames) != 2:
        raise InputError(f"a {kind.topic} message has {len(frames)} frames, not 2")
    return from_map(kind, unpack(frames[1]))


def encode(topic: str, fields: Mapping[str, object]) -> list[bytes]:
    return [topic.encode(), pack(fields)]
