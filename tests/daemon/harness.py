"""A real daemon process on sockets of its own, and the means to watch it."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.paths import BIN, ROOT
from zzrange_protocol import ControlClient, Status, Subscriber, Summary

DEADLINE_S = 60

# Cycles of about 0.1 s, at the radio's pace, so that a daemon leaves the processor to the others.
SHORT_CYCLES = {
    "sim.seed": 1,
    "sim.snr_db": 6,
    "ranging.noise_symbols": 100,
    "ranging.snr_symbols": 100,
    "ranging.toa_symbols": 500,
    "ranging.settle_symbols": 4,
}
ENDLESS_CYCLE = {"ranging.toa_symbols": 10_000_000}


def eventually(probe):
    deadline = time.monotonic() + DEADLINE_S
    while not (result := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def children_of(pid, word):
    """Those that are alive and have `word` in their command line."""
    children = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            parent = (folder / "stat").read_text().rpartition(")")[2].split()[1]
            if int(parent) == pid and word.encode() in (folder / "cmdline").read_bytes():
                children.append(int(folder.name))
    return children


class Daemon:
    """A setting of None is left to the file or the default. `keys` are for our own clients."""

    def __init__(self, settings=(), *, config=None, arguments=(), command=None, env=(), keys=(), stdout=None):
        self.folder = Path(tempfile.mkdtemp(prefix="zz", dir="/tmp"))  # A socket's path must be short.
        ours = {f"{name}.endpoint": f"ipc://{self.folder}/{name}" for name in ("publish", "control")}
        self.settings = SHORT_CYCLES | ours | dict(settings)
        self.endpoint, self.control_endpoint = (self.settings[name] for name in ours)
        self.env = os.environ | {
            "PYTHONPATH": str(ROOT),
            "STATE_DIRECTORY": str(self.folder),
            "RUNTIME_DIRECTORY": str(self.folder),
        }
        self.env |= dict(env)
        self._command = [*(command or [BIN / "zzranged", "run"]), *arguments]
        self._command += ["--config", config] if config else []
        for key, value in self.settings.items():
            self._command += [] if value is None else ["--set", f"{key}={json.dumps(value, default=str)}"]
        self._keys, self._stdout = dict(keys), stdout
        self.control = ControlClient(self.control_endpoint, timeout_s=DEADLINE_S, **self._keys)

    def __enter__(self):
        self.subscriber = Subscriber(self.endpoint, **self._keys)
        self.start()
        return self

    def __exit__(self, *exception):
        self.subscriber.close()
        self.process.kill()
        self.process.wait()
        if exception[0]:
            print(self.log())
        shutil.rmtree(self.folder)

    def start(self):
        with (self.folder / "log").open("a") as log, (self.folder / "output").open("a") as output:
            self.process = subprocess.Popen(
                self._command, stdout=self._stdout or output, stderr=log, env=self.env, cwd=self.folder
            )

    def wait(self, signal_number=None):
        if signal_number:
            self.process.send_signal(signal_number)
        return self.process.wait(DEADLINE_S)

    def log(self):
        return (self.folder / "log").read_text()

    def printed(self):
        return [json.loads(line) for line in (self.folder / "output").read_text().splitlines()]

    def next(self, kind, wanted=lambda message: True):
        deadline = time.monotonic() + DEADLINE_S
        while time.monotonic() < deadline:
            message = self.subscriber.receive(1)
            if isinstance(message, kind) and wanted(message):
                return message
            assert message or self.process.poll() is None, "the daemon has ended"
        raise AssertionError(f"no such {kind.topic} came")

    def valid_summary(self):
        """One that is published after this call."""
        now = time.time_ns()
        return self.next(Summary, lambda summary: summary.valid and summary.time_unix_ns > now)

    def state(self, state):
        return self.next(Status, lambda status: status.state == state)

    def counters(self):
        return self.control.status()[0].counters

    def worker_pid(self):
        return eventually(lambda: children_of(self.process.pid, "zzrange_daemon.worker"))[0]

    def signal_worker(self, number=signal.SIGKILL):
        os.kill(pid := self.worker_pid(), number)
        return pid

    def zzrange(self, *arguments):
        where = ["--endpoint", self.control_endpoint] if self.control_endpoint else []
        return subprocess.run(
            [BIN / "zzrange", *arguments, *where, "--timeout-s", str(DEADLINE_S)],
            env=self.env,
            capture_output=True,
            text=True,
        )
