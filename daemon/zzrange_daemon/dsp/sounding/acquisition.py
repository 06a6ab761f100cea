"""Finding a repeated symbol at any delay within its period, and at an unknown frequency error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from zzrange_daemon.dsp.arrays import Complex, Complex64, Indices, Mask
from zzrange_daemon.dsp.ofdm.numerology import Numerology
from zzrange_daemon.dsp.ofdm.waveform import modulate
from zzrange_daemon.dsp.peaks import fit_tone
from zzrange_daemon.dsp.sounding.spurs import Spur

_PRIOR_PREFERENCE = 1.05  # for a lag in the prior, since pilots on a comb match at several
_SPUR_LINES = 2  # on each side; further off, a tone is over 16 dB down
_ALIASES = np.arange(-4, 5)  # whole cycles a symbol, which look alike from one symbol to the next


@dataclass(frozen=True)
class Acquisition:
    """The strongest match. It may be noise: whoever asks must test it."""

    lag_radio_samples: int
    cycles_per_symbol: float
    average: Complex  # (period,): the mean symbol, with the frequency error taken out
    strength: float  # squared correlation of `average` with the symbol
    searched_cells: int
    lines: Indices  # the signed bins of a period's spectrum that the pilots span
    scatter: float  # a subcarrier's variance from symbol to symbol
    scatter_freedom: int


def acquire(
    symbols: Complex64, good: Mask, pilots: Complex, numerology: Numerology, spurs: Sequence[Spur] = ()
) -> Acquisition:
    """Find the frequency error ν, in cycles a symbol, and then the lag n, in radio samples.

    `symbols` (count, period) holds consecutive periods, zero where not `good`. With Y[m, l] the spectrum of
    period m and X[l] that of the symbol sent, both maximise

        |Σₘ Σₗ Y[m, l]·X*[l]·exp(2πj·(l·n/period − ν·m))|²

    That sum cannot see whole cycles a symbol, so those are tried afterwards on the mean period. Lines near
    `spurs` are left out.
    """
    count, period = symbols.shape
    reference = scipy.fft.fft(modulate(pilots[None], numerology)).conj()
    bins = numerology.bins[pilots != 0]
    low, high = (round(edge * period / numerology.fft_size) for edge in (bins.min(), bins.max()))
    lines = np.arange(low, high + 1)
    spectra = scipy.fft.fft(symbols, norm="forward")[:, lines]
    clear = np.ones(lines.size, bool)
    spurs = spurs[: lines.size // 16]  # Most of the band must remain.
    for spur in spurs:
        clear &= np.abs(lines - spur.cycles_per_radio_sample * period) > _SPUR_LINES
    matched = spectra * (reference[lines] * clear).astype(np.complex64)
    lags = scipy.fft.ifft(matched, scipy.fft.next_fast_len(2 * lines.size))
    surface = np.abs(scipy.fft.fft(lags, scipy.fft.next_fast_len(2 * count), axis=0)) ** 2
    # A spur is tall at one frequency and every lag, with a peak under twice its mean. The signal's peak is
    # `tones` times its mean. So twice the mean is taken off, or less if that would hide a signal of few
    # tones.
    tones = np.sum(np.abs(reference) ** 2) ** 2 / np.sum(np.abs(reference) ** 4)
    row = int(np.argmax(surface.max(axis=1) - min(2, tones / 4) * surface.mean(axis=1)))
    coarse = float(np.fft.fftfreq(len(surface))[row])
    steps = np.arange(count)
    phasors = lags[:, np.argmax(surface[row])] * np.exp(-2j * np.pi * coarse * steps)
    cycles = coarse + fit_tone(phasors, within_cycles=1 / len(surface))

    unturn = np.exp(-2j * np.pi * cycles * steps).astype(np.complex64)
    folded = unturn @ symbols / np.count_nonzero(good)
    averages = folded * np.exp(-2j * np.pi * np.outer(cycles + _ALIASES, np.arange(period)) / period)
    matches = scipy.fft.fft(averages) * reference
    for spur in spurs:  # Each alias moves it to other lines.
        places = spur.cycles_per_radio_sample * period - cycles - _ALIASES
        matches[:, lines] *= np.abs(lines - places[:, None]) > _SPUR_LINES
    correlations = np.abs(scipy.fft.ifft(matches)) ** 2
    preference = np.where(
        np.arange(period) <= numerology.prior_samples * numerology.oversampling + 1, _PRIOR_PREFERENCE, 1
    )
    alias, lag = np.unravel_index(np.argmax(correlations * preference), correlations.shape)
    scatter, freedom = _scatter((spectra * unturn[:, None])[good][:, clear])
    return Acquisition(
        lag_radio_samples=int(lag),
        cycles_per_symbol=cycles + int(_ALIASES[alias]),
        average=averages[alias],
        strength=float(correlations.max()),
        searched_cells=surface.size,
        lines=lines,
        scatter=scatter * period / numerology.fft_size,
        scatter_freedom=freedom,
    )


def _scatter(spectra: Complex64) -> tuple[float, int]:
    """Σ|Y − Ȳ|² / ((symbols − 1)·(lines − 1)), and that divisor, its degrees of freedom.

    The part of each deviation that lies along Ȳ is a wandering gain or phase, and is left out.
    """
    mean = spectra.mean(axis=0)
    deviations = spectra - mean
    direction = mean / max(float(np.linalg.norm(mean)), 1e-30)
    deviations -= np.outer(deviations @ direction.conj(), direction)
    freedom = (len(spectra) - 1) * (spectra.shape[1] - 1)
    return float(np.sum(np.abs(deviations) ** 2, dtype=np.float64)) / freedom, freedom
