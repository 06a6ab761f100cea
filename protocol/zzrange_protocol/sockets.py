"""ZeroMQ sockets set up alike at both ends."""

import os
from pathlib import Path
from typing import Any

import zmq

from zzrange_common.errors import InputError
from zzrange_protocol.endpoints import check_endpoint
from zzrange_protocol.keys import read_public_key, read_secret_key

KeyFile = str | os.PathLike[str] | None


def prepare(socket: "zmq.Socket[Any]", endpoint: str, max_frame_bytes: int) -> None:
    """Bound what a peer can cost, and notice one that has lost power within half a minute.

    ZeroMQ's own heartbeats would also drop a peer that is merely slow, so this uses TCP's.
    """
    socket.linger = 0
    socket.maxmsgsize = max_frame_bytes
    socket.ipv6 = endpoint.startswith("tcp://[")
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 10
    socket.tcp_keepalive_intvl = 5
    socket.tcp_keepalive_cnt = 3


def client_keys(server_key: KeyFile, key: KeyFile) -> dict[int, bytes]:
    """The socket options of a CURVE client. One with no key of its own makes one up."""
    if server_key is None:
        if key is not None:
            raise InputError(f"the key {key} is of no use alone; give the daemon's public key too")
        return {}
    secret = zmq.curve_keypair()[1] if key is None else read_secret_key(Path(key))
    return {
        zmq.CURVE_SERVERKEY: read_public_key(Path(server_key)),
        zmq.CURVE_SECRETKEY: secret,
        zmq.CURVE_PUBLICKEY: zmq.curve_public(secret),
    }


def connect(socket: "zmq.Socket[bytes]", endpoint: str, max_frame_bytes: int, keys: dict[int, bytes]) -> None:
    prepare(socket, endpoint, max_frame_bytes)
    for option, value in keys.items():
        socket.set(option, value)
    try:
        socket.connect(check_endpoint(endpoint))
    except InputError as error:
        raise InputError(f"cannot connect to {endpoint!r}: {error}") from None
    except zmq.ZMQError as error:
        raise InputError(
            f"cannot connect to {endpoint!r}: {zmq.strerror(error.errno or 0)}; name one host"
        ) from None
