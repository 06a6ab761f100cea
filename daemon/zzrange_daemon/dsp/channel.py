"""A model of the measured channel: a few paths, and a smooth gain across the band.

The gain is real, as a radio's linear-phase filters are, so it cannot move the delay.
"""

from dataclasses import dataclass

import numpy as np

from zzrange_daemon.dsp.arrays import Complex, Floats, Indices
from zzrange_daemon.dsp.peaks import peak_between, spread

LEAST_SEPARATION_SAMPLES = 0.25
FIRST_PATH_FLOOR = 10 ** (-20 / 10)  # of the strongest path's power; weaker precursors are filter ripple

SHAPE_DEGREE = 4


@dataclass(frozen=True)
class Channel:
    delays_samples: Floats  # (paths,), ascending
    amplitudes: Complex  # (paths,)
    shape: Floats  # Legendre coefficients of the gain's logarithm, from degree 1; empty if flat
    delay_variances_samples2: Floats  # (paths,)

    @property
    def first(self) -> int:
        return int(self._notable[0])

    @property
    def spread_samples(self) -> float:
        return float(np.ptp(self.delays_samples[self._notable]))

    @property
    def _notable(self) -> Indices:
        power = np.abs(self.amplitudes) ** 2
        return np.flatnonzero(power >= FIRST_PATH_FLOOR * power.max())

    @property
    def first_samples(self) -> float:
        return float(self.delays_samples[self.first])


class ChannelFit:
    """Fits `measured` (S,) = `amplitude` (S,) · response(`omega`) + complex noise of unit variance."""

    def __init__(self, measured: Complex, amplitude: Floats, omega: Floats) -> None:
        self.measured, self.amplitude, self.omega = measured, amplitude, omega
        self._legendre = self._polynomials(omega)
        self.resolution_samples = 2 * np.pi / float(np.ptp(omega))

    def response(self, channel: Channel) -> Complex:
        """The model's gain at each measured frequency, (S,)."""
        return self._paths(channel.delays_samples, channel.shape) @ channel.amplitudes

    def response_at(self, channel: Channel, omega: Floats) -> Complex:
        """The same at other frequencies in the band, with the first path's delay taken out."""
        gain = np.exp(self._polynomials(omega)[:, 1 : 1 + channel.shape.size] @ channel.shape)
        paths = np.exp(-1j * np.outer(omega, channel.delays_samples - channel.first_samples))
        response: Complex = gain * (paths @ channel.amplitudes)
        return response

    def _polynomials(self, omega: Floats) -> Floats:
        across = 2 * (omega - self.omega.min()) / np.ptp(self.omega) - 1
        return np.polynomial.legendre.legvander(across, SHAPE_DEGREE)

    def unevenness_db(self, channel: Channel) -> float:
        """How much the smooth gain varies across the band."""
        return float(20 * np.log10(np.e) * np.ptp(self._log_gain(channel.shape)))

    def _log_gain(self, shape: Floats) -> Floats:
        return self._legendre[:, 1 : 1 + shape.size] @ shape

    def _paths(self, delays_samples: Floats, shape: Floats) -> Complex:
        gain = np.exp(self._log_gain(shape))
        paths: Complex = gain[:, None] * np.exp(-1j * np.outer(self.omega, delays_samples))
        return paths

    def residual(self, channel: Channel) -> Complex:
        return self.measured - self.amplitude * self.response(channel)

    def smooth_leftover(self, channel: Channel) -> float:
        """What is left that varies slowly across the band: a close echo, or the filters."""
        basis = (self.amplitude * self.response(channel))[:, None] * self._legendre
        return float(np.sum(np.abs(np.linalg.qr(basis)[0].conj().T @ self.residual(channel)) ** 2))

    def _one_path(self, near_samples: float) -> Channel:
        matched, power = self.measured * self.amplitude, self.amplitude**2
        reach = self.resolution_samples / 2
        delay = peak_between(matched, self.omega, near_samples - reach, near_samples + reach)
        amplitude = matched @ np.exp(1j * self.omega * delay) / power.sum()
        variance = 1 / (2 * abs(amplitude) ** 2 * power.sum() * spread(self.omega, power))
        return Channel(np.array([delay]), np.array([amplitude]), np.empty(0), np.array([variance]))

    def refit(self, delays_samples: Floats, shape: Floats) -> Channel:
        """Least squares over the first delay, the gaps after it and the gain. Amplitudes follow linearly."""
        if delays_samples.size == 1 and not shape.size:
            return self._one_path(float(delays_samples[0]))
        from scipy.optimize import least_squares  # Large, and a clean channel never needs it.

        count = delays_samples.size

        def solve(parameters: Floats) -> tuple[Complex, Complex]:
            basis = self.amplitude[:, None] * self._paths(np.cumsum(parameters[:count]), parameters[count:])
            return basis, np.linalg.lstsq(basis, self.measured, rcond=None)[0].astype(np.complex128)

        def residual(parameters: Floats) -> Floats:
            basis, amplitudes = solve(parameters)
            return (self.measured - basis @ amplitudes).view(np.float64)

        def jacobian(parameters: Floats) -> Floats:
            basis, amplitudes = solve(parameters)
            from_each_on = np.cumsum((basis * amplitudes)[:, ::-1], axis=1)[:, ::-1]
            by_gain = from_each_on[:, :1] * self._legendre[:, 1 : 1 + shape.size]
            slopes = np.hstack([-1j * self.omega[:, None] * from_each_on, by_gain])
            slopes = basis @ np.linalg.lstsq(basis, slopes, rcond=None)[0] - slopes
            return np.ascontiguousarray(slopes.T).view(np.float64).T

        start = np.concatenate([np.diff(np.sort(delays_samples), prepend=0), shape])
        low = np.concatenate(
            [[-np.inf], np.full(count - 1, LEAST_SEPARATION_SAMPLES), np.full(shape.size, -5)]
        )
        high = np.concatenate([np.full(count, np.inf), np.full(shape.size, 5)])
        start = np.clip(start, low + 1e-3, high - 1e-3)
        fit = least_squares(residual, start, jacobian, (low, high), ftol=1e-5, max_nfev=40)
        covariance = np.linalg.pinv(2 * fit.jac.T @ fit.jac)[:count, :count]
        variances = np.cumsum(np.cumsum(covariance, axis=0), axis=1).diagonal()
        return Channel(np.cumsum(fit.x[:count]), solve(fit.x)[1], fit.x[count:], variances)
