"""A test signal for the Radio interface, and a measure of its delay that owes nothing to the daemon's DSP."""

from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from tests.n200.process import Emulator
from zzrange_daemon.radios.burst import burst
from zzrange_daemon.radios.usrp import open_usrp
from zzrange_daemon.settings.schema import RadioSettings

RATE_HZ = 1e6
PERIOD = 384
RMS = 0.25
_BINS = np.arange(48, 144)
_CHIRP = np.exp(1j * np.pi * _BINS**2 / len(_BINS))
SIGNAL = (np.exp(2j * np.pi * np.outer(np.arange(PERIOD), _BINS) / PERIOD) @ _CHIRP).astype(np.complex64)
SIGNAL *= RMS / SIGNAL.std()


def settings_for(emulator, **changes):
    return RadioSettings(**emulator.radio_settings(**{"sample_rate_hz": RATE_HZ} | changes))


@contextmanager
def opened(radios=1, scene=(), **changes):
    """An emulator with little noise, and the radio on it."""
    with (
        Emulator(radios, **{"noise_rms": 2e-4} | dict(scene)) as emulator,
        closing(open_usrp(settings_for(emulator, **changes))) as radio,
    ):
        yield emulator, radio


@dataclass
class Heard:
    samples: np.ndarray
    lost: np.ndarray  # a mask
    faults: frozenset
    rate_hz: float
    skew_radio_samples: float

    def periods(self):
        """Those that came whole, but for the first, which the delay leaves part empty."""
        return self.samples.reshape(-1, PERIOD)[1:][~self.lost.reshape(-1, PERIOD)[1:].any(axis=1)]

    def delays_s(self):
        """Of each period, from the slope of phase across its spectrum."""
        phases = np.unwrap(np.angle(np.fft.fft(self.periods())[:, _BINS] / _CHIRP))
        return -np.polyfit(_BINS, phases.T, 1)[0] * PERIOD / (2 * np.pi * self.rate_hz)


def listen(radio, signal=SIGNAL, periods=400, sizes=(50_000, 0, 1, 777)):
    """One whole burst, read in pieces of these sizes in turn."""
    samples, lost = np.empty(periods * PERIOD, np.complex64), np.zeros(periods * PERIOD, bool)
    done = turn = 0
    with burst(radio, signal, len(samples)) as capture:
        while done < len(samples):
            size = min(sizes[turn % len(sizes)], len(samples) - done)
            block = capture.read(size)
            samples[done : done + size] = block.samples
            for start, stop in block.gaps:
                lost[done + start : done + stop] = True
            done, turn = done + size, turn + 1
    return Heard(samples, lost, block.faults, radio.info.sample_rate_hz, block.skew_radio_samples)


def assert_aligned(heard, scene):
    """No fault, and every period where it belongs: a slip of one sample would be 1 µs."""
    assert not heard.faults
    errors_s = heard.delays_s() - (scene.delay_s + scene.latency_s)
    assert np.abs(errors_s).max() < 30e-9
    assert abs(errors_s.mean()) < 1e-9


def assert_good_burst(emulator, radio):
    heard = listen(radio)
    assert_aligned(heard, emulator.scene)
    assert not heard.lost.any()
