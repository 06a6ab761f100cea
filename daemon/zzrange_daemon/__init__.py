"""The radio host's side of zzrange: waveform, receiver, radios and service."""

from typing import TYPE_CHECKING

from zzrange_common.lazy import lazy_exports

if TYPE_CHECKING:
    from zzrange_daemon.dsp.estimator import ToaEstimator
    from zzrange_daemon.dsp.first_path import first_path

__all__ = ["ToaEstimator", "first_path"]
__getattr__ = lazy_exports(__name__, {"ToaEstimator": "dsp.estimator", "first_path": "dsp.first_path"})
