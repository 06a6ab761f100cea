"""The simulator's paths and filters."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from zzrange_daemon.settings.schema import FilterPoint, SimSettings

Floats = NDArray[np.float64]
Complex = NDArray[np.complex128]

# 3GPP TR 38.901, section 7.7.2: the steady direct path's power in dB, then each Rayleigh sink's delay over
# the
# RMS delay spread, and its power in dB.
# fmt: off
_TAPPED_DELAY_LINES = {
    "TDL-A": (
        -np.inf,
        (0.0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242,
         2.1718, 2.4942, 2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0.0, -2.2, -4.0, -6.0, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2,
         -10.8, -11.3, -12.7, -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
    ),
    "TDL-D": (
        -0.2,
        (0.0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708, 12.525),
        (-13.5, -18.8, -21.0, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30.0, -27.7),
    ),
    "TDL-E": (
        -0.03,
        (0.0, 0.5133, 0.544, 0.563, 0.544, 0.7112, 1.9092, 1.9293, 1.9589, 2.6426, 3.7136, 5.4524,
         12.0034, 20.6519),
        (-22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6, -20.8, -22.6, -22.3, -25.6, -20.2, -29.8,
         -29.2),
    ),
}
# fmt: on
_RAYS = 40  # many to a resolution cell, as in a room


def draw_paths(sim: SimSettings, random: np.random.Generator) -> tuple[Floats, Complex]:
    """Delays after the first path, in seconds, and amplitudes. A fading channel has a mean power of 1."""
    delays_s, amplitudes = np.zeros(1), np.ones(1, np.complex128)
    if sim.channel and sim.delay_spread_s:
        if sim.channel == "exponential":  # A direct path, and as much power in rays that thin out with delay.
            direct, delays, powers = 1.0, random.exponential(size=_RAYS), np.full(_RAYS, 1 / _RAYS)
        else:
            direct_db, taps, powers_db = _TAPPED_DELAY_LINES[sim.channel]
            direct, delays, powers = 10 ** (direct_db / 10), np.array(taps), 10 ** (np.array(powers_db) / 10)
        fades = random.standard_normal(2 * delays.size).view(np.complex128) * np.sqrt(powers / 2)
        delays_s = np.append(0, delays * sim.delay_spread_s)
        amplitudes = np.append(np.sqrt(direct), fades) / np.sqrt(direct + powers.sum())
    echoes = [10 ** (echo.gain_db / 20) * np.exp(1j * echo.phase_rad) for echo in sim.echoes]
    return np.append(delays_s, [echo.delay_s for echo in sim.echoes]), np.append(amplitudes, echoes)


def filter_response(points: Sequence[FilterPoint], offsets_hz: Floats) -> Complex:
    """A cubic spline through the points' gains in dB and their phases, held level beyond the ends."""
    if not points:
        return np.ones(offsets_hz.size, np.complex128)
    from scipy.interpolate import CubicSpline  # Large, and seldom needed.

    knots_hz = [point.offset_hz for point in points]
    logarithms = [point.gain_db * np.log(10) / 20 + 1j * point.phase_rad for point in points]
    curve = CubicSpline(knots_hz, logarithms)(np.clip(offsets_hz, knots_hz[0], knots_hz[-1]))
    response: Complex = np.exp(np.minimum(curve.real, 10) + 1j * curve.imag)
    return response
