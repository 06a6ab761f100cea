import socket

import pytest

from zzrange_daemon.worker import messages
from zzrange_daemon.worker.connection import ParentConnection


def test_only_abandon_ends_a_job_and_what_else_comes_meanwhile_is_kept():
    parent, worker = socket.socketpair()
    with parent:
        connection = ParentConnection(worker.detach())
        parent.sendall(messages.frame(messages.Measure(7)))
        connection.on_progress()
        assert isinstance(messages.unframe(bytearray(parent.recv(4096))), messages.Progress)
        parent.sendall(messages.frame(messages.Abandon()) + messages.frame(messages.Measure(8)))
        with pytest.raises(messages.Abandoned):
            connection.on_progress()
        parent.sendall(messages.frame(messages.Abandon()) + messages.frame(messages.Measure(9)))
        assert [connection.next_job().cycle for _ in range(3)] == [7, 8, 9]
    with pytest.raises(SystemExit):
        connection.next_job()
