"""Channels and front ends as simulator settings, for the tests and the benchmarks."""

import numpy as np
from scipy import signal

from tests.paths import SHARED

FLAT = SHARED / "data/flat/responses.npz"
CAPTURE = SHARED / "captures/dot11a_24mbps.ci16"

# The lowest and the highest subcarrier, from the carrier, and the length of a sample.
BANDS_HZ = {"paper": (32 * 3.125e6 / 256, 95 * 3.125e6 / 256), "wide": (-26 * 312.5e3, 26 * 312.5e3)}
SAMPLES_S = {"paper": 1.28e-6, "wide": 50e-9}
RATES_HZ = {"paper": 3.125e6, "wide": 25e6}

ROOMS = {
    "TDL-D, 30 ns": {"sim.channel": "TDL-D", "sim.delay_spread_s": 30e-9},
    "TDL-D, 100 ns": {"sim.channel": "TDL-D", "sim.delay_spread_s": 100e-9},
    "exponential, 50 ns": {"sim.channel": "exponential", "sim.delay_spread_s": 50e-9},
    "TDL-A, 30 ns": {"sim.channel": "TDL-A", "sim.delay_spread_s": 30e-9},
}

LONG_TRAINING = np.array([int(sign + "1") for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"])
PACKET_STARTS = [203, 1632, 2502, 3739, 5179, 5977, 7390, 8199, 9697, 10475]
PACKET_STARTS += [11918, 12680, 14160, 14945, 16420, 17215, 18596, 19425, 20900]
USED = np.r_[-26:0, 1:27]


def through(offsets_hz, response):
    points = zip(offsets_hz, 20 * np.log10(np.abs(response)), np.unwrap(np.angle(response)), strict=True)
    return {
        "sim.filter": [
            {"offset_hz": float(hz), "gain_db": float(max(db, -150)), "phase_rad": float(rad)}
            for hz, db, rad in points
        ]
    }


def sampled(profile, count=401):
    return np.linspace(-0.5, 0.5, count) * RATES_HZ[profile]


def flat_responses(offsets_hz):
    """Each measured channel of the flat at four centre frequencies, with its first path at zero delay."""
    data = np.load(FLAT)
    for taps, first in zip(data["taps"], data["first_path_taps"], strict=True):
        for centre_hz in (-180e6, -110e6, 110e6, 180e6):
            response = (
                np.exp(-2j * np.pi * np.outer(offsets_hz + centre_hz, np.arange(taps.size) - first) / 998.4e6)
                @ taps
            )
            yield response / np.sqrt(np.mean(np.abs(response[np.abs(offsets_hz) < 8.2e6]) ** 2))


def cable_responses():
    """The 52 subcarriers of each packet in the capture, without the delay of the correlation's peak."""
    samples = np.fromfile(CAPTURE, "<i2").astype(float).view(complex)
    turns = np.exp(2j * np.pi * np.outer(np.arange(7, 9, 1e-3), USED) / 64)
    for start in PACKET_STARTS:
        first, second = np.fft.fft(samples[start - 8 : start + 120].reshape(2, 64))[:, USED] * LONG_TRAINING
        response = first + second * np.exp(-1j * np.angle(np.vdot(first, second)))
        response *= turns[np.argmax(np.abs(turns @ response))]
        yield response / response.mean()


def stretched(profile, response):
    return through(np.interp(USED, (-26, 26), BANDS_HZ[profile]), response)


def roll_off(profile, random):
    """A power law or a windowed low-pass, which takes up to 6 dB off the top subcarrier."""
    offsets_hz, top_hz, loss_db = sampled(profile), BANDS_HZ[profile][1], random.uniform(0.2, 6)
    if random.random() < 0.5:
        return through(
            offsets_hz,
            10
            ** (-np.minimum(loss_db * np.abs(offsets_hz / top_hz) ** random.choice([2, 4, 6, 8]), 100) / 20),
        )
    taps = signal.firwin(2 * random.integers(5, 30) + 1, 0.7)

    def gain(omega):
        return np.cos(np.outer(omega, np.arange(taps.size) - taps.size // 2)) @ taps

    omega = np.linspace(0, 0.7 * np.pi, 999)
    top = omega[np.argmax(gain(omega) <= 10 ** (-min(loss_db, 5.9) / 20))]
    return through(offsets_hz, np.maximum(gain(top * offsets_hz / top_hz), 1e-3))


def ripple(profile, random):
    """Up to ±1 dB, in half a period to ten across the band."""
    offsets_hz, width_hz = sampled(profile, 801), np.ptp(BANDS_HZ[profile])
    turns = random.uniform(0.5, 10) * offsets_hz / width_hz
    return through(offsets_hz, 10 ** (random.uniform(0.1, 1) * np.cos(2 * np.pi * turns) / 20))


def bent_front_end(profile, even_rad=0.3, odd_rad=0.4):
    """6 dB down at the top subcarrier, where the phase is off its straight line by those two terms."""
    offsets_hz = sampled(profile)
    x = offsets_hz / BANDS_HZ[profile][1]
    return through(offsets_hz, 10 ** (-6 * x**2 / 20) * np.exp(1j * (even_rad * x**2 + odd_rad * x**3)))


def stronger_echoes(profile, random):
    """Two to ten of them, up to 8 dB stronger than the first path and at least 1.5 samples apart."""
    lates = np.cumsum(random.uniform(1.5, 2.8, random.integers(2, 11))) * SAMPLES_S[profile]
    return {
        "sim.echoes": [
            {"delay_s": late, "gain_db": random.uniform(0.5, 8), "phase_rad": random.uniform(0, 7)}
            for late in lates.tolist()
        ]
    }
