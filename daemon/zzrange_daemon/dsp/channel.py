"""A model of the measured channel: a few paths, and a smooth gain across the band.

The gain is real, as a radio's linear-phase filters are, so it cannot move the delay. A path or the gain
joins the model only if it explains far more than noise could, so a clean channel stays one plain path.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zzrange_daemon.dsp.arrays import Complex, Floats
from zzrange_daemon.dsp.peaks import peak_between, spread

MOST_PATHS = 5
LEAST_SEPARATION_SAMPLES = 0.25
FIRST_PATH_FLOOR = 10 ** (-20 / 10)  # of the strongest path's power; weaker precursors are filter ripple

_SHAPE_DEGREE = 4
# Noise alone pays either price in about one fit in 100,000. The gain is the cheaper, so an echo too close
# to be told from it leaves the delay where a plain correlator would.
_PATH_NATS = 17.0
_SHAPE_NATS = 14.5
_WORTH_TRYING_NATS = 10.0
# However clear the signal, what is 45 dB below it is put down to the radio's imperfections.
_MOST_NATS = _PATH_NATS * 10 ** (45 / 10)
_SCAN_STEP_SAMPLES = 0.25


@dataclass(frozen=True)
class Channel:
    delays_samples: Floats  # (paths,), ascending
    amplitudes: Complex  # (paths,)
    shape: Floats  # Legendre coefficients of the gain's logarithm, from degree 1; empty if flat
    delay_variances_samples2: Floats  # (paths,)

    @property
    def first(self) -> int:
        power = np.abs(self.amplitudes) ** 2
        return int(np.argmax(power >= FIRST_PATH_FLOOR * power.max()))


class ChannelFit:
    """Fits `measured` (S,) = `amplitude` (S,) · response(`omega`) + complex noise of unit variance."""

    def __init__(self, measured: Complex, amplitude: Floats, omega: Floats) -> None:
        self._measured, self._amplitude, self._omega = measured, amplitude, omega
        across = 2 * (omega - omega.min()) / np.ptp(omega) - 1
        self._legendre = np.polynomial.legendre.legvander(across, _SHAPE_DEGREE)
        self._trust = min(1.0, _MOST_NATS / float(np.vdot(measured, measured).real))
        self._resolution_samples = 2 * np.pi / float(np.ptp(omega))

    def response(self, channel: Channel) -> Complex:
        """The model's gain on each subcarrier, (S,)."""
        return self._paths(channel.delays_samples, channel.shape) @ channel.amplitudes

    def unevenness_db(self, channel: Channel) -> float:
        """How much the smooth gain varies across the band."""
        return float(20 * np.log10(np.e) * np.ptp(self._log_gain(channel.shape)))

    def best(self, reach_samples: float) -> Channel:
        """The simplest model that explains the measurement, with delays within ±`reach_samples`."""
        scan = np.arange(-reach_samples, reach_samples, _SCAN_STEP_SAMPLES)
        steering = self._amplitude * np.exp(1j * np.outer(scan, self._omega))
        steering /= np.linalg.norm(self._amplitude)
        channel = self._one_path(float(scan[np.argmax(np.abs(steering @ self._measured))]))
        while True:
            residual = self._residual(channel)
            leftovers = np.abs(steering @ residual) ** 2
            hope_nats = self._trust * max(leftovers.max(), self._smooth_energy(channel, residual))
            if hope_nats < _WORTH_TRYING_NATS:
                return channel
            richer = min(
                self._richer(channel, float(scan[np.argmax(leftovers)])), key=self._cost, default=channel
            )
            if self._cost(richer) > self._cost(channel) - 1:
                return channel
            channel = richer

    def _log_gain(self, shape: Floats) -> Floats:
        return self._legendre[:, 1 : 1 + shape.size] @ shape

    def _paths(self, delays_samples: Floats, shape: Floats) -> Complex:
        gain = np.exp(self._log_gain(shape))
        paths: Complex = gain[:, None] * np.exp(-1j * np.outer(self._omega, delays_samples))
        return paths

    def _residual(self, channel: Channel) -> Complex:
        return self._measured - self._amplitude * self.response(channel)

    def _cost(self, channel: Channel) -> float:
        price = _PATH_NATS * channel.delays_samples.size + _SHAPE_NATS * bool(channel.shape.size)
        return self._trust * float(np.sum(np.abs(self._residual(channel)) ** 2)) + price

    def _smooth_energy(self, channel: Channel, residual: Complex) -> float:
        """What is left that varies slowly across the band: a close echo, or the filters."""
        basis = (self._amplitude * self.response(channel))[:, None] * self._legendre
        return float(np.sum(np.abs(np.linalg.qr(basis)[0].conj().T @ residual) ** 2))

    def _one_path(self, near_samples: float) -> Channel:
        matched, power = self._measured * self._amplitude, self._amplitude**2
        reach = self._resolution_samples / 2
        delay = peak_between(matched, self._omega, near_samples - reach, near_samples + reach)
        amplitude = matched @ np.exp(1j * self._omega * delay) / power.sum()
        variance = 1 / (2 * abs(amplitude) ** 2 * power.sum() * spread(self._omega, power))
        return Channel(np.array([delay]), np.array([amplitude]), np.empty(0), np.array([variance]))

    def _richer(self, channel: Channel, leftover_samples: float) -> Iterator[Channel]:
        """Refits with one thing more: the gain, a path where most is left, or the strongest path split."""
        delays, flat = channel.delays_samples, np.empty(0)
        # Leave the data at least as many degrees of freedom as the model takes.
        if 3 * (delays.size + 1) + _SHAPE_DEGREE > self._omega.size:
            return
        yield self._refit(delays, flat if channel.shape.size else np.zeros(_SHAPE_DEGREE))
        if delays.size == MOST_PATHS:
            return
        strongest = delays[np.argmax(np.abs(channel.amplitudes))]
        split = self._resolution_samples / 2
        for added in (leftover_samples, strongest + split, strongest - split):
            yield self._refit(np.append(delays, added), flat)
            if channel.shape.size:
                yield self._refit(np.append(delays, added), channel.shape)

    def _refit(self, delays_samples: Floats, shape: Floats) -> Channel:
        """Least squares over the first delay, the gaps after it and the gain. Amplitudes follow linearly."""
        from scipy.optimize import least_squares  # Large, and a clean channel never needs it.

        count = delays_samples.size

        def solve(parameters: Floats) -> tuple[Complex, Complex]:
            basis = self._amplitude[:, None] * self._paths(np.cumsum(parameters[:count]), parameters[count:])
            return basis, np.linalg.lstsq(basis, self._measured, rcond=None)[0].astype(np.complex128)

        def residual(parameters: Floats) -> Floats:
            basis, amplitudes = solve(parameters)
            return (self._measured - basis @ amplitudes).view(np.float64)

        def jacobian(parameters: Floats) -> Floats:
            basis, amplitudes = solve(parameters)
            from_each_on = np.cumsum((basis * amplitudes)[:, ::-1], axis=1)[:, ::-1]
            by_gain = from_each_on[:, :1] * self._legendre[:, 1 : 1 + shape.size]
            slopes = np.hstack([-1j * self._omega[:, None] * from_each_on, by_gain])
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
