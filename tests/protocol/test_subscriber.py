"""The Subscriber, against a publisher that is not ours."""

import dataclasses
import subprocess
import sys

import pytest

from tests.protocol.peer import frames, peer
from zzrange_protocol import Subscriber, Summary


def test_only_the_topics_asked_for_come_and_they_are_typed_and_frozen():
    with peer() as daemon, Subscriber(daemon.endpoint, topics=["summary"]) as messages:
        daemon.await_subscription("summary")
        assert messages.receive(timeout_s=0.05) is None
        daemon.send("status")
        daemon.send("summary", flags=["clipped"], from_the_future={"a": [1]})
        message = next(iter(messages))
    assert isinstance(message, Summary)
    assert (message.node, message.snr_db, message.flags, message.range_m) == (
        "roof",
        -3.5,
        ("clipped",),
        None,
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        message.valid = False
    assert list(messages) == []


def test_gaps_and_restarts_are_reported_but_joining_late_is_neither():
    sent = [("a", 40), ("a", 41), ("a", 45), ("b", 2), ("b", 3)]
    with peer() as daemon, Subscriber(daemon.endpoint, "summary") as messages:
        daemon.await_subscription("summary")
        for run_id, seq in sent:
            daemon.send("summary", run_id=run_id, seq=seq, missed=99, restarted=True)
        received = [messages.receive(60) for _ in sent]
    assert [message.missed for message in received] == [0, 0, 3, 2, 0]
    assert [message.restarted for message in received] == [False, False, False, True, False]


@pytest.mark.parametrize("second_name", ["cellar", "roof"])
def test_two_daemons_are_followed_apart_even_under_one_name(second_name):
    with peer() as one, peer() as two, Subscriber([one.endpoint, two.endpoint], ["summary"]) as messages:
        one.await_subscription("summary")
        two.await_subscription("summary")
        for seq in range(3):
            one.send("summary", seq=seq)
            two.send("summary", seq=100 + seq, node=second_name, run_id="b")
        received = [messages.receive(60) for _ in range(6)]
    assert [message.node for message in received if message.seq >= 100] == [second_name] * 3
    assert not any(message.missed or message.restarted for message in received)


def test_garbage_is_skipped_and_counted_and_new_topics_are_ignored():
    garbage = [
        [b"summary"],
        [b"summary", b"\xc1"],
        frames("summary", valid="yes"),
        frames("summary", version=2),
    ]
    with peer() as daemon, Subscriber(daemon.endpoint, ["summary"]) as messages:
        daemon.await_subscription("summary")
        for message in [*garbage, [b"summary_v2", b""], frames("summary", cycle=8)]:
            daemon.socket.send_multipart(message)
        assert messages.receive(60).cycle == 8
        assert messages.unreadable == len(garbage)


@pytest.mark.parametrize(
    "endpoint", ["127.0.0.1:5556", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "ipc://", []]
)
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(ValueError, match=r"tcp://HOST:PORT|empty"):
        Subscriber(endpoint)


def test_a_misspelt_topic_is_refused():
    with pytest.raises(ValueError, match=r"'sumary'.*summary"):
        Subscriber(topics=["sumary"])


def test_a_client_needs_nothing_heavy():
    code = "import sys; from zzrange_protocol import *; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "zmq" in loaded
    assert not loaded & {"numpy", "scipy", "h5py", "uhd", "zzrange_daemon", "zzrange_tablegen"}
