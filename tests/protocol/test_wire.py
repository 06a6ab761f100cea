"""Whatever bytes come, the decoders give a checked value or one line of refusal."""

import json
import math
import re
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.protocol.peer import BODIES, HEADER, frames
from zzrange_common.errors import InputError
from zzrange_protocol import Summary
from zzrange_protocol.codec import decode, encode, to_json, to_map
from zzrange_protocol.display.lines import plain_lines
from zzrange_protocol.messages import TOPICS
from zzrange_protocol.requests import decode_request

VERSION_1 = Path(__file__).with_name("version1")

scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
values = scalars | st.lists(scalars, max_size=3) | st.dictionaries(st.text(), scalars, max_size=3)
topics = st.sampled_from(sorted(BODIES))


def decoded(decoder, data):
    try:
        return decoder(data)
    except InputError as error:
        assert str(error).isprintable()
        assert len(str(error)) < 400
        return None


@settings(max_examples=200)
@given(topics, st.data())
def test_a_message_with_any_value_in_any_key_is_refused_or_safe_to_use(topic, data):
    key, value = data.draw(st.sampled_from(sorted(HEADER | BODIES[topic]))), data.draw(values)
    if message := decoded(decode, frames(topic, **{key: value})):
        json.loads(to_json(message), parse_constant=pytest.fail)
        assert all(line.isprintable() for line in plain_lines([message]))
        assert decode(encode(topic, to_map(message))) == message


@settings(max_examples=200)
@given(topics, st.integers(0, 150), st.integers(0, 5), st.binary(max_size=5))
def test_damaged_bytes_never_give_a_message_of_another_kind(topic, start, length, patch):
    name, body = frames(topic)
    message = decoded(decode, [name, body[:start] + patch + body[start + length :]])
    assert message is None or (message.topic, message.version) == (topic, 1)


@settings(max_examples=200)
@given(
    st.sampled_from(["status", "pause", "resume", "measure", "reload", "set", "calibrate"]) | values,
    st.dictionaries(
        st.sampled_from(["family", "tx_gain_db", "distance_m", "cycles", "x"]), values, max_size=2
    ),
)
def test_a_request_is_taken_whole_or_not_at_all(command, arguments):
    if request := decoded(decode_request, msgpack.packb({"command": command, **arguments})):
        assert request.command == command
        for name, value in arguments.items():
            assert getattr(request, name) == (float(value) if name[-2:] in ("db", "_m") and value else value)
            assert not isinstance(value, bool | bytes | list | dict)
            assert not isinstance(value, float) or math.isfinite(value)


@settings(max_examples=200)
@given(st.binary())
def test_random_bytes_are_no_request(data):
    assert decoded(decode_request, data) is None


@pytest.mark.parametrize(
    "body",
    [
        b"\xdd\xff\xff\xff\xff",  # an array that claims four billion items
        b"\x91" * 100_000,
        b"\x81\x01\x01",  # a key that is a number
        frames("toa", extra=msgpack.ExtType(1, b""))[1],
        frames("toa", symbol_index=[1])[1],
        frames("toa", symbol_toa_s=[math.nan, 0.0])[1],
        msgpack.packb(BODIES["toa"]),
    ],
    ids=range(7),
)
def test_a_malformed_batch_is_refused(body):
    with pytest.raises(InputError):
        decode([b"toa", body])


def test_numpy_values_travel_as_plain_ones_and_nan_as_nil():
    summary = Summary(cycle=np.int64(3), valid=np.True_, snr_db=np.float32(1.5), toa_s=np.float64("nan"))
    fields = msgpack.unpackb(encode("summary", to_map(summary))[1])
    assert [fields[key] for key in ("cycle", "valid", "snr_db", "toa_s")] == [3, True, 1.5, None]
    assert not {"missed", "restarted"} & fields.keys()


@pytest.mark.parametrize("topic", ["status", "summary", "toa"])
def test_version_1_messages_are_still_read_and_all_their_keys_still_written(topic):
    data = (VERSION_1 / f"{topic}.msgpack").read_bytes()
    written = msgpack.unpackb(encode(topic, to_map(decode([topic.encode(), data])))[1])
    assert written.items() >= msgpack.unpackb(data).items()


def test_the_message_page_names_every_key():
    page = (Path(__file__).parents[2] / "docs/messages.md").read_text()
    documented = set(re.findall(r"`(?:message\.)?(\w+)`", page))
    for kind in TOPICS.values():
        assert kind.__dataclass_fields__.keys() - {"topic", "parallel"} <= documented
