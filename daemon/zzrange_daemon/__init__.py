"""The radio host's side of zzrange: waveform, receiver, radios and service."""

from typing import TYPE_CHECKING

from zzrange_common.lazy import lazy_exports

if TYPE_CHECKING:
    from zzrange_daemon.dsp.api.estimator import ToaEstimator
    from zzrange_daemon.dsp.api.first_path import first_path

__all__ = ["ToaEstimator", "first_path"]
__getattr__ = lazy_exports(
    __name__, {"ToaEstimator": "dsp.api.estimator", "first_path": "dsp.api.first_path"}
)
