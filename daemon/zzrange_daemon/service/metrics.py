"""The status and the last summary, for Prometheus."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from zzrange_daemon.service.reporter import COUNTERS, FLAG_PREFIX, Reporter
from zzrange_daemon.sockets.binding import refusal
from zzrange_protocol.messages import STATES

_GAUGES = {
    "valid": ("valid", "Whether the last cycle was valid."),
    "snr_db": ("snr_decibels", "SNR per subcarrier in the last cycle."),
    "toa_s": ("toa_seconds", "Time of arrival in the last cycle."),
    "toa_std_error_s": ("toa_std_error_seconds", "Standard error of the time of arrival."),
    "rmse_s": ("rmse_seconds", "Spread of the last cycle's per-symbol estimates."),
    "range_m": ("range_meters", "Range in the last cycle."),
}


class _Collector(Collector):
    """Runs in the web server's threads, so it only reads."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter

    def collect(self) -> Iterator[Metric]:
        state, counters, summary = self._reporter.state, dict(self._reporter.counters), self._reporter.summary
        states = GaugeMetricFamily("zzrange_state", "1 for the daemon's state.", labels=["state"])
        for name in STATES:
            states.add_metric([name], name == state)
        yield states
        for name, text in COUNTERS.items():
            yield CounterMetricFamily(f"zzrange_{name}", text, counters.pop(name))
        flags = CounterMetricFamily("zzrange_flagged_cycles", "Cycles with each flag.", labels=["flag"])
        for name, count in counters.items():
            flags.add_metric([name.removeprefix(FLAG_PREFIX)], count)
        yield flags
        if summary is None:
            return
        yield GaugeMetricFamily(
            "zzrange_last_cycle_timestamp_seconds", "When the last cycle ended.", summary.time_unix_ns / 1e9
        )
        for key, (name, text) in _GAUGES.items():
            if state != "fault" and (value := getattr(summary, key)) is not None:
                yield GaugeMetricFamily(f"zzrange_{name}", text, value)


def serve_metrics(address: str, port: int, reporter: Reporter) -> None:
    """Serve from background threads until the process ends."""
    registry = CollectorRegistry()
    registry.register(_Collector(reporter))
    ProcessCollector(registry=registry)
    try:
        start_http_server(port, address, registry)
    except OSError as error:
        raise refusal("metrics.address and metrics.port", f"{address}, {port}", error.errno) from None
