"""What lies between the radios: delay, tuning, path loss and noise. Times are ticks of the true clock."""

import functools
import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from tests.n200.frontend import Chain
from tests.n200.scene import TICK_RATE_HZ

REACH_SAMPLES = 32  # of the delay filter, to either side
_FFT_SIZE = 1024
_HOP = _FFT_SIZE - 2 * REACH_SAMPLES
_MEMORY_TICKS = TICK_RATE_HZ // 10


@dataclass
class Emission:
    """Samples that left a transmitter without a break."""

    start: int
    chain: Chain
    count: int = 0
    pieces: deque = field(default_factory=deque)  # (index of the first sample, samples)

    @property
    def stop(self):
        return self.start + self.count * self.chain.ticks_per_sample

    def extend(self, samples):
        self.pieces.append((self.count, samples))
        self.count += len(samples)

    def cut(self, first, size):
        samples = np.zeros(size, np.complex64)
        for index, piece in reversed(self.pieces):
            if index + len(piece) <= first:
                break
            part = piece[max(first - index, 0) : max(first + size - index, 0)]
            samples[max(index - first, 0) :][: len(part)] = part
        return samples


class BurstReader:
    def __init__(self, scene):
        self.emissions = []
        self._scene = scene
        self._random = np.random.default_rng(scene.seed)
        self._phase_rad = self._random.uniform(0, 2 * np.pi)

    def forget_before(self, now):
        horizon = now - _MEMORY_TICKS
        self.emissions = [emission for emission in self.emissions if emission.stop > horizon]
        for emission in self.emissions:
            oldest = (horizon - emission.start) // emission.chain.ticks_per_sample
            while len(emission.pieces) > 1 and emission.pieces[1][0] < oldest:
                emission.pieces.popleft()

    def listen(self, chain, stream_start, start, count):
        """`count` samples from tick `start`, before the receiver's gain."""
        samples = self._random.standard_normal(2 * count, np.float32).view(np.complex64)
        samples *= self._scene.noise_rms / math.sqrt(2)
        for emission in self.emissions:
            if emission.chain.ticks_per_sample == chain.ticks_per_sample:
                samples += self._arrival(emission, chain, stream_start, start, count)
        return samples

    def _arrival(self, emission, chain, stream_start, start, count):
        scene, step = self._scene, chain.ticks_per_sample
        mixers_hz = emission.chain.oscillator_hz - chain.oscillator_hz + scene.frequency_error_hz
        offset_hz = mixers_hz + emission.chain.digital_hz + chain.digital_hz
        position = (start - emission.start) / step - (scene.delay_s + scene.latency_s) * TICK_RATE_HZ / step
        if (
            abs(offset_hz) > TICK_RATE_HZ / step
            or not -count - REACH_SAMPLES < position < emission.count + REACH_SAMPLES
        ):
            return 0
        # The mixers run on, while each digital oscillator starts afresh with its stream.
        turns = (
            mixers_hz * start
            + emission.chain.digital_hz * (start - emission.start)
            + chain.digital_hz * (start - stream_start)
        ) / TICK_RATE_HZ
        if offset_hz:
            turns = turns + offset_hz * step / TICK_RATE_HZ * np.arange(count)
        phase_rad = np.float32(2 * np.pi * (turns % 1) + self._phase_rad)
        gain = emission.chain.gain * 10 ** (scene.path_gain_db / 20)
        return _interpolate(emission, position, count) * (gain * (np.cos(phase_rad) + 1j * np.sin(phase_rad)))


def _interpolate(emission, position, count):
    """The emission at `count` places one sample apart, by overlap-save."""
    whole = math.floor(position)
    blocks = -(-count // _HOP)
    source = emission.cut(whole - REACH_SAMPLES, blocks * _HOP + 2 * REACH_SAMPLES)
    spectra = fft.fft(np.lib.stride_tricks.sliding_window_view(source, _FFT_SIZE)[::_HOP])
    spectra *= _response(round(position - whole, 6))
    return fft.ifft(spectra, overwrite_x=True)[:, 2 * REACH_SAMPLES :].ravel()[:count]


@functools.lru_cache(8)
def _response(fraction):
    """A Kaiser-windowed sinc, which is flat in gain and delay out to 0.45 of the sample rate."""
    offsets = np.arange(-REACH_SAMPLES, REACH_SAMPLES + 1) + fraction
    window = np.i0(9 * np.sqrt(1 - (offsets / (REACH_SAMPLES + 1)) ** 2)) / np.i0(9)
    return fft.fft(np.sinc(offsets) * window, _FFT_SIZE).astype(np.complex64)
