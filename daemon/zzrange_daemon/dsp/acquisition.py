"""Finding a repeated symbol at any delay within its period, and at an unknown frequency error."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from zzrange_daemon.dsp.arrays import Complex, Complex64, Mask
from zzrange_daemon.dsp.numerology import Numerology
from zzrange_daemon.dsp.peaks import fit_tone

_FAVOUR = 1.05  # for a lag in the prior, since pilots on a comb match at several
_ALIASES = np.arange(-4, 5)  # whole cycles a symbol, which look alike from one symbol to the next


@dataclass(frozen=True)
class Acquisition:
    """The strongest match. It may be noise: whoever asks must test it."""

    lag_radio_samples: int
    cycles_per_symbol: float
    average: Complex  # (period,): the mean symbol, with the frequency error taken out
    strength: float  # squared correlation of `average` with the symbol
    searched_cells: int


def acquire(symbols: Complex64, good: Mask, symbol: Complex64, numerology: Numerology) -> Acquisition:
    """`symbols` (count, period) holds consecutive periods, zero where not `good`; `symbol` is one as sent."""
    count, period = symbols.shape
    reference = scipy.fft.fft(symbol).conj()
    low, high = (round(edge * period / numerology.fft_size) for edge in np.sort(numerology.bins)[[0, -1]])
    band = np.arange(low, high + 1) % period
    matched = scipy.fft.fft(symbols).take(band, axis=1) * reference[band]
    lags = scipy.fft.ifft(matched, scipy.fft.next_fast_len(2 * band.size))
    surface = np.abs(scipy.fft.fft(lags, scipy.fft.next_fast_len(2 * count), axis=0)) ** 2
    # A spur is tall at one frequency and every lag; the signal stands out from its own frequency's mean.
    lines = np.sum(np.abs(reference) ** 2) ** 2 / np.sum(np.abs(reference) ** 4)
    row = int(np.argmax(surface.max(axis=1) - min(2, lines / 4) * surface.mean(axis=1)))
    coarse = float(np.fft.fftfreq(len(surface))[row])
    steps = np.arange(count)
    phasors = lags[:, np.argmax(surface[row])] * np.exp(-2j * np.pi * coarse * steps)
    cycles = coarse + fit_tone(phasors, within_cycles=1 / len(surface))

    folded = np.exp(-2j * np.pi * cycles * steps).astype(np.complex64) @ symbols / np.count_nonzero(good)
    averages = folded * np.exp(-2j * np.pi * np.outer(cycles + _ALIASES, np.arange(period)) / period)
    heights = np.abs(scipy.fft.ifft(scipy.fft.fft(averages) * reference)) ** 2
    favour = np.where(np.arange(period) <= numerology.prior_samples * numerology.oversampling + 1, _FAVOUR, 1)
    alias, lag = np.unravel_index(np.argmax(heights * favour), heights.shape)
    return Acquisition(
        int(lag), cycles + int(_ALIASES[alias]), averages[alias], float(heights.max()), surface.size
    )
