"""The real commands, run on an emulator."""

import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

from zzrange_protocol import Subscriber

_COMMANDS = Path(sys.executable).parent
_TIMEOUT_S = 120

DELAY_S = 10.441e-6
METRE_S = 1 / 299_792_458
SHORT = {"ranging.noise_symbols": 200, "ranging.toa_symbols": 2500}
IN_TOA_STAGE = 300_000  # samples: longer than the SNR stage's burst


def is_clean(summary):
    return summary["valid"] and not summary["flags"]


def radio_keys(emulator, **changes):
    return {f"radio.{key}": value for key, value in emulator.radio_settings(**changes).items()}


def _command(folder, words, keys):
    private = {
        "publish.endpoint": f"ipc://{folder}/publish",
        "control.endpoint": f"ipc://{folder}/control",
        "calibration.path": folder / "calibration.json",
    }
    return [
        _COMMANDS / "zzranged",
        *words,
        *(f"--set={key}={value}" for key, value in (private | keys).items()),
    ]


def zzranged(folder, words, keys, **environment):
    return subprocess.run(
        _command(folder, words, keys),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment,
        capture_output=True,
        text=True,
        timeout=_TIMEOUT_S,
    )


def run_cycles(folder, keys, cycles):
    result = zzranged(folder, ["run", "--json", f"--cycles={cycles}"], keys)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


class Daemon:
    def __init__(self, folder, process):
        self.process = process
        self._folder = folder

    def summary(self):
        line = self.process.stdout.readline()
        assert line, f"the daemon ended: {self.log()}"
        return json.loads(line)

    def summary_where(self, wanted):
        seen = []
        while len(seen) < 12:
            seen.append(self.summary())
            if wanted(seen[-1]):
                return seen[-1]
        raise AssertionError(f"no such summary among {[each['flags'] for each in seen]}")

    def status_where(self, wanted):
        with Subscriber(f"ipc://{self._folder}/publish", topics=["status"]) as statuses:
            for _, status in zip(range(60), statuses, strict=False):
                if wanted(status):
                    return status
        raise AssertionError(f"no such status: {self.log()}")

    def control(self, *words):
        command = [_COMMANDS / "zzrange", "ctl", f"--endpoint=ipc://{self._folder}/control", "--timeout-s=30"]
        result = subprocess.run([*command, *words], capture_output=True, text=True, timeout=_TIMEOUT_S)
        assert result.returncode == 0, result.stderr

    def log(self):
        return (self._folder / "log").read_text()


@contextmanager
def running(folder, keys):
    """`zzranged run`. It is killed if it is still there after two minutes, so that no read waits for ever."""
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(
            _command(folder, ["run", "--json"], keys), stdout=subprocess.PIPE, stderr=log, text=True
        ) as process,
    ):
        watchdog = threading.Timer(_TIMEOUT_S, process.kill)
        watchdog.start()
        try:
            yield Daemon(folder, process)
        finally:
            process.terminate()
            process.wait()
            watchdog.cancel()
