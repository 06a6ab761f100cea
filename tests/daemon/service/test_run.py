"""`zzranged run`: what it publishes, how it refuses to start, and how it ends."""

import fcntl
import os
import signal
import socket
from pathlib import Path

import pytest

from tests.daemon.harness import ENDLESS_CYCLE, Daemon, eventually, is_running
from tests.daemon.service import rigged
from zzrange_protocol import Subscriber, Summary, Toa


def refusal(settings):
    with Daemon(settings) as daemon:
        assert daemon.wait() == 2
        (line,) = daemon.log().splitlines()
        return line


def test_a_finite_run_prints_and_publishes_the_simulated_delay():
    with Daemon({"node": "roof"}, arguments=["--cycles", "3", "--json"]) as daemon:
        batch = daemon.next(Toa, lambda batch: batch.cycle == 2)
        summary = daemon.next(Summary)
        assert daemon.state("stopping").counters["valid_cycles"] == 3
        assert daemon.wait() == 0
        printed = daemon.printed()
        assert not any(path.is_socket() for path in daemon.folder.iterdir())
    assert [(line["seq"], line["node"]) for line in printed] == [(0, "roof"), (1, "roof"), (2, "roof")]
    assert summary.toa_s == printed[2]["toa_s"] == pytest.approx(10.441e-6, abs=5e-9)
    assert batch.symbol_index == tuple(range(4, 500))
    assert batch.run_id == summary.run_id


def test_only_the_worker_carries_numpy_and_it_has_one_blas_thread():
    with Daemon(env={"OPENBLAS_NUM_THREADS": "8"}) as daemon:
        daemon.valid_summary()
        daemon.control.reload()
        assert "_multiarray" not in Path(f"/proc/{daemon.process.pid}/maps").read_text()
        assert "_multiarray" in Path(f"/proc/{daemon.worker_pid()}/maps").read_text()
        assert b"OPENBLAS_NUM_THREADS=1\0" in Path(f"/proc/{daemon.worker_pid()}/environ").read_bytes()


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        endpoint = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        assert f"publish.endpoint = {endpoint}: it is in use" in refusal({"publish.endpoint": endpoint})


def test_a_users_file_is_not_replaced_by_a_socket():
    with Daemon() as first:
        (notes := first.folder / "notes").write_text("mine")
        assert "not a socket" in refusal({"publish.endpoint": f"ipc://{notes}"})
        assert notes.read_text() == "mine"


def test_a_second_daemon_cannot_take_the_firsts_sockets():
    with Daemon() as first:
        first.valid_summary()
        assert "in use" in refusal({"publish.endpoint": first.endpoint})
        assert "in use" in refusal({"control.endpoint": first.control_endpoint})
        assert first.control.measure().valid


def test_a_bad_table_ends_the_start_with_one_line(tmp_path):
    (table := tmp_path / "cut.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    assert str(table) in refusal({"table.path": table})


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_a_burst_and_closes_the_radio_even_if_that_hangs(number):
    with Daemon(ENDLESS_CYCLE, command=rigged.COMMAND) as daemon:
        daemon.next(Toa)
        worker = daemon.worker_pid()
        if number == signal.SIGINT:
            (daemon.folder / "stuck").touch()
        assert daemon.wait(number) == 0
        assert [word for word, _ in rigged.events(daemon, "on", "off", "close")][-3:] == [
            "on",
            "off",
            "close",
        ]
        assert daemon.state("stopping")
        eventually(lambda: not is_running(worker))


def test_a_worker_that_is_told_to_stop_ends_its_burst_and_is_replaced():
    with Daemon(ENDLESS_CYCLE, command=rigged.COMMAND) as daemon:
        daemon.next(Toa)
        daemon.signal_worker(signal.SIGTERM)
        daemon.next(Toa, lambda batch: batch.cycle == 1)
        words = [word for word, _ in rigged.events(daemon, "on", "off", "close", "open")]
    assert words[5:9] == ["on", "off", "close", "open"]  # from the third stage of the first cycle


def test_a_stuck_worker_dies_with_its_parent_and_a_restart_is_noticed():
    with Daemon() as daemon:
        before = daemon.valid_summary()
        worker = daemon.signal_worker(signal.SIGSTOP)
        daemon.wait(signal.SIGKILL)
        eventually(lambda: not is_running(worker))
        daemon.start()  # over the socket files that were left
        assert daemon.next(Summary, lambda summary: summary.run_id != before.run_id).restarted


def test_a_blocked_standard_output_leaves_control_working_and_a_closed_one_ends_the_run():
    reader, writer = os.pipe()
    os.write(writer, b"\n" * fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ))
    with Daemon(arguments=["--json"], stdout=writer) as daemon:
        os.close(writer)
        eventually(lambda: daemon.counters()["cycles"])
        daemon.control.reload()
        assert daemon.counters()["cycles"] == 1
        os.close(reader)
        assert daemon.wait() == 0
        assert "Traceback" not in daemon.log()


def test_a_recording_waits_for_a_subscriber_and_ends_with_everything_delivered():
    with Daemon(command=rigged.COMMAND, arguments=["--recording"]) as daemon:
        daemon.subscriber.close()
        (daemon.folder / "end").write_text("3")
        eventually(lambda: "waiting for a subscriber" in daemon.log())
        assert daemon.counters()["cycles"] == 0
        daemon.subscriber = Subscriber(daemon.endpoint)
        assert daemon.wait() == 0
        assert [daemon.next(Summary).seq for _ in range(3)] == [0, 1, 2]


def test_a_recording_is_not_started_over_after_a_crash():
    with Daemon(command=rigged.COMMAND, arguments=["--recording"]) as daemon:
        daemon.valid_summary()
        daemon.signal_worker()
        assert daemon.wait() == 1
        assert len(rigged.events(daemon, "open")) == 1
