"""A publisher written from docs/messages.md alone, with none of our code."""

import shutil
import tempfile
from contextlib import contextmanager

import msgpack
import zmq

HEADER = {"version": 1, "node": "roof", "run_id": "a", "seq": 0, "time_unix_ns": 1_700_000_000_000_000_000}
BODIES = {
    "summary": {"cycle": 7, "valid": True, "flags": [], "snr_db": -3.5, "toa_s": 1e-5, "range_m": None},
    "status": {"state": "ranging", "driver": "sim", "counters": {"cycles": 8}, "last_fault": None},
    "channel": {"cycle": 7, "delay_s": [0.0, 1e-8], "power_db": [-30.5, 0.0], "noise_db": -50.0},
    "toa": {
        "cycle": 7,
        "symbol_index": [50, 52],
        "symbol_toa_s": [1e-5, 2e-5],
        "radio_time_samples": 2**53 + 1,
        "sample_rate_hz": 3.125e6,
    },
}


def frames(topic, **changes):
    return [topic.encode(), msgpack.packb(HEADER | BODIES[topic] | changes)]


class Peer:
    def __init__(self, socket, endpoint):
        self.socket, self.endpoint = socket, endpoint

    def await_subscription(self, last_topic):
        while self.socket.recv() != b"\x01" + last_topic.encode():
            pass

    def send(self, topic, **changes):
        self.socket.send_multipart(frames(topic, **changes))


@contextmanager
def peer():
    folder = tempfile.mkdtemp(prefix="zz", dir="/tmp")
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.rcvtimeo, socket.linger = 60_000, 0
        socket.bind(endpoint := f"ipc://{folder}/publish")
        try:
            yield Peer(socket, endpoint)
        finally:
            shutil.rmtree(folder)
