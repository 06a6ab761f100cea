"""The socket that subscribers connect to. Sending never waits, whatever they do."""

import asyncio
import time
import uuid
from collections import Counter
from dataclasses import replace
from typing import TypeVar

import zmq
import zmq.asyncio

from zzrange_protocol.codec import encode, to_map
from zzrange_protocol.messages import Message
from zzrange_protocol.sockets import prepare

_Message = TypeVar("_Message", bound=Message)

# A subscriber that falls further behind than this loses messages. Batches are about 12 kB each.
_QUEUE_MESSAGES = 256
_MAX_INCOMING_BYTES = 4096  # A subscriber sends only its handshake and its topics.
_SUBSCRIBING_S = 0.2  # A subscriber names its topics in separate messages, just after each other.


class Publisher:
    def __init__(
        self, context: zmq.asyncio.Context, endpoint: str, node: str, hear_subscribers: bool
    ) -> None:
        self.socket = context.socket(zmq.XPUB if hear_subscribers else zmq.PUB)
        prepare(self.socket, endpoint, _MAX_INCOMING_BYTES)
        self.socket.sndhwm = _QUEUE_MESSAGES
        self.subscribed = asyncio.Event()
        self._node = node
        self._run_id = uuid.uuid4().hex
        self._sent: Counter[str] = Counter()

    def stamp(self, message: _Message) -> _Message:
        """Give a message the header that it would have if it were sent now."""
        seq = self._sent[message.topic]
        return replace(message, node=self._node, run_id=self._run_id, seq=seq, time_unix_ns=time.time_ns())

    def send(self, message: _Message) -> _Message:
        message = self.stamp(message)
        self._sent[message.topic] += 1
        self.socket.send_multipart(encode(message.topic, to_map(message)), zmq.DONTWAIT)
        return message

    async def hear_subscribers(self) -> None:
        """Set `subscribed` once the first subscriber has had time to name all its topics."""
        while not (await self.socket.recv()).startswith(b"\x01"):
            await asyncio.sleep(0)
        await asyncio.sleep(_SUBSCRIBING_S)
        self.subscribed.set()
        while True:  # Unread subscriptions would pile up.
            await self.socket.recv()
            await asyncio.sleep(0)
