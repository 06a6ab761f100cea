"""From an allocation to transmit samples."""

import numpy as np
import scipy.fft

from zzrange_daemon.dsp.arrays import Complex, Complex64, Floats
from zzrange_daemon.dsp.ofdm.numerology import Numerology
from zzrange_tablegen.conventions import offsets

RMS_AMPLITUDE = 0.25  # of every row: 12 dB below full scale, far more than the peaks need

_STARTS = 8  # Recordings store their pilots, but changing these three changes what is sent.
_ROUNDS = 60  # The peaks fall little after this.
_ENVELOPE_OVERSAMPLING = 4  # to see the peaks between samples


def design_pilots(power: Floats, numerology: Numerology, seed: int) -> Complex:
    """Pilots (K,) with |x|² = `power` and phases that keep the envelope's peaks low.

    Random phases are improved by clipping the envelope and restoring the amplitudes, in turn. A chirp
    would be as flat, but it takes a frequency error for a delay. Different seeds give unrelated pilots.
    """
    amplitude = np.sqrt(power)
    size = scipy.fft.next_fast_len(_ENVELOPE_OVERSAMPLING * power.size)
    bins = offsets(power.size)
    # The bit generator's raw stream is the same in every NumPy release; its distributions need not be.
    draws = np.random.PCG64(seed).random_raw(_STARTS * power.size).reshape(_STARTS, -1)
    pilots = amplitude * np.exp(2j * np.pi * (draws / 2.0**64))
    spectrum = np.zeros((_STARTS, size), np.complex128)
    for _ in range(_ROUNDS):
        spectrum[:, bins] = pilots
        signal = scipy.fft.ifft(spectrum, norm="forward")
        clipped = scipy.fft.fft(signal / np.maximum(np.abs(signal), 1.1))[:, bins]
        pilots = amplitude * np.exp(1j * np.angle(clipped))
    spectrum[:, bins] = pilots
    peaks = np.abs(scipy.fft.ifft(spectrum)).max(axis=1)
    return _level_prefix(pilots[np.argmin(peaks)], numerology)


def _level_prefix(pilots: Complex, numerology: Numerology) -> Complex:
    """Rotate the symbol in time until its prefix is a part of average power, so all rows send alike."""
    size, prefix = numerology.fft_size, numerology.prefix_radio_samples
    power = np.abs(_bodies(pilots[None], numerology)[0]) ** 2
    running = np.cumsum(np.tile(power - power.mean(), 2))
    surplus = running[size - 1 : -1] - np.roll(running[:size], prefix + 1)
    shift = int(np.argmin(np.abs(surplus)))
    rotated: Complex = pilots * np.exp(2j * np.pi * numerology.bins * shift / size)
    return rotated


def _bodies(frame: Complex, numerology: Numerology) -> Complex:
    spectrum = np.zeros((len(frame), numerology.fft_size), np.complex128)
    spectrum[:, numerology.bins % numerology.fft_size] = frame
    bodies: Complex = RMS_AMPLITUDE * scipy.fft.ifft(spectrum, norm="forward")
    return bodies


def modulate(frame: Complex, numerology: Numerology) -> Complex64:
    """The radio samples of the symbols in `frame` (symbols, K), each behind its cyclic prefix."""
    bodies = _bodies(frame, numerology)
    prefixes = bodies[:, numerology.fft_size - numerology.prefix_radio_samples :]
    return np.hstack([prefixes, bodies]).ravel().astype(np.complex64)
