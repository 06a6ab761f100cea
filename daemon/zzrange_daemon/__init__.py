"""The radio host's side of zzrange: waveform, receiver, radios and service."""

from typing import TYPE_CHECKING

from zzrange_common.lazy import lazy_exports

if TYPE_CHECKING:
    from zzrange_daemon.dsp.estimator import ToaEstimator

__all__ = ["ToaEstimator"]
__getattr__ = lazy_exports(__name__, {"ToaEstimator": "dsp.estimator"})
