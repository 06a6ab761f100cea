"""A radio and a channel in software. It works on samples, so the whole receiver is exercised."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zzrange_daemon.radios.channels import draw_paths, filter_response
from zzrange_daemon.radios.interface import Block, Capture, RadioInfo, Samples
from zzrange_daemon.settings.schema import (
    REFERENCE_RX_GAIN_DB,
    REFERENCE_TX_GAIN_DB,
    RadioSettings,
    SimSettings,
)

DEFAULT_CENTER_FREQUENCY_HZ = 2.5e9
PACKET_SAMPLES = 363  # an N200's

_NOISE_RMS = 1e-3  # of full scale, at the reference RX gain
_TURNAROUND_SAMPLES = 1000
_WALK_STEP_SAMPLES = 64
_CACHE_SAMPLES = 16_384


class Simulator:
    """`sim.snr_db` is that of a signal with `power_density`: its power over its share of the sampled band.

    Apart from their droop, the filters are flat out to `passband`, a share of the Nyquist frequency.
    """

    def __init__(self, sim: SimSettings, radio: RadioSettings, power_density: float, passband: float) -> None:
        self._passband = passband
        self._sim = sim
        self._random = np.random.Generator(np.random.SFC64(sim.seed))
        self._rx_gain = 10 ** ((radio.rx_gain_db - REFERENCE_RX_GAIN_DB) / 20)
        self._path_gain = _NOISE_RMS * np.sqrt(10 ** (sim.snr_db / 10) / power_density)
        self._tx_gain_db = radio.tx_gain_db
        self._phase_rad = self._random.uniform(-np.pi, np.pi) if sim.phase_rad is None else sim.phase_rad
        self._now_samples = 0
        self._fading = np.random.Generator(np.random.SFC64(None if sim.seed is None else [sim.seed, 1]))
        self._paths = draw_paths(sim, self._fading)
        self._leakage_gain = (
            0.0
            if sim.leakage_snr_db is None
            else _NOISE_RMS * np.sqrt(10 ** (sim.leakage_snr_db / 10) / power_density)
        )
        self._info = RadioInfo(
            driver="sim",
            serials=("simulator",),
            sample_rate_hz=radio.sample_rate_hz,
            center_frequency_hz=radio.center_frequency_hz or DEFAULT_CENTER_FREQUENCY_HZ,
            tx_gain_db=None,
            rx_gain_db=radio.rx_gain_db,
            clocking="simulated",
            sync_id="simulated",
            tuning_id=f"{self._phase_rad:.9f}",
        )

    @property
    def info(self) -> RadioInfo:
        return replace(self._info, tx_gain_db=self._tx_gain_db)

    def set_tx_gain(self, gain_db: float) -> None:
        self._tx_gain_db = gain_db

    def close(self) -> None:
        """There is nothing to release."""

    @contextmanager
    def burst(self, period: Samples | None, count: int) -> Iterator[Capture]:
        self._now_samples += _TURNAROUND_SAMPLES
        if period is None:  # Each cycle begins by listening.
            self._paths = draw_paths(self._sim, self._fading)
        yield _SimulatedCapture(self, self._now_samples, None if period is None else self._propagate(period))

    def _propagate(self, period: Samples) -> Samples:
        """The period as received. Its spectrum is a set of lines, so any delay is exact."""
        sim = self._sim
        cycles = np.fft.fftfreq(period.size)
        omega = 2 * np.pi * cycles * self._info.sample_rate_hz
        beyond = np.maximum(2 * np.abs(cycles) - self._passband, 0) / max(1 - self._passband, 1e-9)
        filters = np.cos(np.pi / 2 * beyond) ** 2 * 10 ** (-sim.droop_db * (2 * cycles) ** 2 / 20)
        delays_s, amplitudes = self._paths
        paths = self._path_gain * np.exp(-1j * np.outer(omega, sim.delay_s + delays_s)) @ amplitudes
        paths += self._leakage_gain * np.exp(-1j * omega * sim.leakage_delay_s)
        gain = self._rx_gain * 10 ** ((self._tx_gain_db - REFERENCE_TX_GAIN_DB) / 20)
        response = gain * filters * filter_response(sim.filter, omega / (2 * np.pi)) * paths
        return np.fft.ifft(np.fft.fft(period.astype(np.complex128)) * response).astype(np.complex64)

    def receive(self, period: Samples | None, since_start: int, count: int) -> Block:
        """The next `count` samples, `since_start` samples into a burst that arrives as `period`."""
        samples = self._noise(count)
        carrier = self._carrier(count)
        if period is not None:
            signal = np.tile(np.roll(period, -since_start), count // period.size + 1)[:count]
            first_s = (
                min(self._sim.delay_s, self._sim.leakage_delay_s) if self._leakage_gain else self._sim.delay_s
            )
            signal[: max(0, int(first_s * self._info.sample_rate_hz) - since_start)] = 0
            signal *= carrier
            samples += signal
            if self._sim.iq_image_db is not None:
                samples += np.float32(10 ** (self._sim.iq_image_db / 20)) * signal.conj()
        samples += np.float32(self._sim.dc_offset)
        np.clip(samples.view(np.float32), -1, 1, out=samples.view(np.float32))
        gaps = self._lose_packets(samples)
        self._now_samples += count
        return Block(samples, gaps)

    def _noise(self, count: int) -> Samples:
        """By Box and Muller's method, which is three times as fast as NumPy's own Gaussian numbers."""
        samples = np.empty(count, np.complex64)
        for first in range(0, count, _CACHE_SAMPLES):
            part = samples[first : first + _CACHE_SAMPLES]
            words = self._random.bit_generator.random_raw(part.size).view(np.uint32).reshape(2, -1)
            radii, angles = (words >> 1).view(np.int32).astype(np.float32)
            radii += np.float32(1)
            radii *= np.float32(2**-31)
            np.log(radii, out=radii)
            radii *= np.float32(-((self._rx_gain * _NOISE_RMS) ** 2))
            np.sqrt(radii, out=radii)
            angles *= np.float32(2 * np.pi * 2**-31)
            np.multiply(np.cos(angles), radii, out=part.real)
            np.multiply(np.sin(angles), radii, out=part.imag)
        return samples

    def _carrier(self, count: int) -> NDArray[np.complex64]:
        """The carrier's phasor over the next samples; a single value if it stands still."""
        sim, rate_hz = self._sim, self._info.sample_rate_hz
        if not (sim.frequency_error_hz or sim.phase_walk_rad2_per_s):
            return np.array(np.exp(1j * self._phase_rad), np.complex64)
        step_rad = 2 * np.pi * sim.frequency_error_hz / rate_hz
        starts = np.arange(0, count, _WALK_STEP_SAMPLES)
        walk_rad = np.sqrt(sim.phase_walk_rad2_per_s * _WALK_STEP_SAMPLES / rate_hz)
        walk = walk_rad * self._random.standard_normal(starts.size)
        coarse = np.exp(1j * (self._phase_rad + step_rad * starts + np.cumsum(walk))).astype(np.complex64)
        fine = np.exp(1j * step_rad * np.arange(_WALK_STEP_SAMPLES)).astype(np.complex64)
        self._phase_rad = (self._phase_rad + step_rad * count + walk.sum()) % (2 * np.pi)
        return np.outer(coarse, fine).ravel()[:count]

    def _lose_packets(self, samples: Samples) -> tuple[tuple[int, int], ...]:
        if not self._sim.packet_loss:
            return ()
        starts = np.arange(0, samples.size, PACKET_SAMPLES)
        lost = starts[self._random.random(starts.size) < self._sim.packet_loss].tolist()
        gaps = tuple((start, min(start + PACKET_SAMPLES, samples.size)) for start in lost)
        for start, stop in gaps:
            samples[start:stop] = 0
        return gaps

    def keep_pace(self, began_s: float, samples: int) -> None:
        """Wait until a radio that began then would have received so many samples."""
        if self._sim.paced:
            time.sleep(max(0.0, began_s + samples / self._info.sample_rate_hz - time.monotonic()))


class _SimulatedCapture:
    def __init__(self, simulator: Simulator, start_samples: int, period: Samples | None) -> None:
        self.start_samples = start_samples
        self._simulator, self._period = simulator, period
        self._began_s = time.monotonic()
        self._position = 0

    def read(self, count: int) -> Block:
        block = self._simulator.receive(self._period, self._position, count)
        self._position += count
        self._simulator.keep_pace(self._began_s, self._position)
        return block
