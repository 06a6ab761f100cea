"""The paper's formulas, written as plainly as possible and sharing no code with the package."""

import itertools

import numpy as np
from scipy import special, stats


def offsets(size):
    return np.rint(np.fft.fftfreq(size) * size).astype(int)


def error_probability(correlation, gamma, reception):
    if reception == "coherent":
        return special.erfc(np.sqrt(gamma * np.maximum(1 - correlation, 0) / 2)) / 2
    sine = np.sqrt(np.maximum(1 - correlation**2, 0))
    a2, b2 = gamma / 2 * (1 - sine), gamma / 2 * (1 + sine)
    product = np.sqrt(a2 * b2)
    return (
        stats.ncx2.sf(b2, 2, np.maximum(a2, 1e-30)) - special.i0e(product) * np.exp(product - gamma / 2) / 2
    )


def zzb(power, snr_db, prior, reception, nodes=40_000):
    """By the midpoint rule in √z, which crowds the main lobe, for one allocation or a stack of them."""
    size = np.shape(power)[-1]
    roots = (np.arange(nodes) + 0.5) / nodes
    delays = prior * roots**2
    acf = power @ np.exp(2j * np.pi / size * np.outer(offsets(size), delays))
    correlation = acf.real if reception == "coherent" else np.abs(acf)
    gamma = size * 10 ** (snr_db / 10)
    return error_probability(correlation, gamma, reception) @ (delays * (prior - delays) * 2 * roots) / nodes


def best_pilots_zzb(usable, count, snr_db, prior, reception):
    """Try every set on a coarse rule, and the best few again on a fine one."""
    sets = itertools.combinations(np.flatnonzero(usable), count)
    powers = np.array([np.bincount(chosen, minlength=len(usable)) for chosen in sets]) / count
    coarse = zzb(powers, snr_db, prior, reception, nodes=200)
    return zzb(powers[np.argsort(coarse)[:12]], snr_db, prior, reception, nodes=6000).min()
