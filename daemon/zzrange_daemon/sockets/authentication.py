"""Who may connect: CURVE, with allow-lists answered over ZeroMQ's authentication protocol (RFC 27).

`zmq.auth` answers that protocol too, but its callback is not told the client's address, which a refusal logs.
"""

from collections.abc import Callable, Mapping

import zmq
import zmq.asyncio
from zmq.utils import z85

from zzrange_daemon.settings.schema import Settings, SocketSettings
from zzrange_daemon.telemetry.logs import event, recurring
from zzrange_protocol.keys import read_public_key, read_secret_key

AllowLists = Mapping[str, frozenset[bytes]]


def read_allow_lists(settings: Settings) -> AllowLists:
    return {
        domain: frozenset(map(read_public_key, section.client_key_files))
        for domain, section in (("publish", settings.publish), ("control", settings.control))
    }


class Authenticator:
    """Make it before any socket is bound: ZeroMQ admits every key while nobody answers for it."""

    def __init__(self, context: zmq.asyncio.Context, allow_lists: AllowLists) -> None:
        self.allow_lists = allow_lists
        self._socket = context.socket(zmq.REP)
        self._socket.linger = 0
        self._socket.bind("inproc://zeromq.zap.01")

    def guard(self, socket: zmq.asyncio.Socket, domain: str, section: SocketSettings) -> None:
        if section.key_file is not None:
            socket.curve_secretkey = read_secret_key(section.key_file)
            socket.curve_server = True
            socket.zap_domain = domain.encode()

    def admits(self, domain: str, key: bytes) -> bool:
        """With no list, anyone who knows the daemon's public key may listen, but nobody may control."""
        allowed = self.allow_lists[domain]
        return key in allowed or (domain == "publish" and not allowed)

    async def answer(self, on_refusal: Callable[[], None]) -> None:
        while True:
            version, number, name, address, _, _, credentials = await self._socket.recv_multipart()
            domain, key = name.decode(), z85.encode(credentials)
            admitted = self.admits(domain, key)
            await self._socket.send_multipart(
                [version, number, b"200" if admitted else b"400", b"", key, b""]
            )
            if not admitted:
                on_refusal()
                recurring.warning(
                    "refused a client at %s, whose key is not in %s.client_key_files",
                    address.decode(errors="replace") or "this host",
                    domain,
                    extra=event("refused_key", key=key.decode()),
                )
