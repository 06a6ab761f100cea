"""All that a cycle needs to know beforehand: the layout, the procedure and the rows that it may send."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from zzrange_daemon.dsp.arrays import Complex, Floats
from zzrange_daemon.dsp.ofdm.numerology import Numerology
from zzrange_daemon.dsp.sounding.corrections import Corrections
from zzrange_daemon.settings.schema import RangingSettings
from zzrange_tablegen.conventions import Family, Reception

MAX_SOUNDING_RADIO_SAMPLES = 8_000_000  # The SNR stage is the only one that is held whole.


@dataclass(frozen=True, eq=False)
class Row:
    """An allocation that the TOA stage may send."""

    reception: Reception
    family: Family
    design_snr_db: float | None  # None for uniform pilots
    power: Floats  # (K,)
    frame: Callable[[], Complex]  # (symbols, K): the pilots, designed on first use


@dataclass(frozen=True)
class Plan:
    numerology: Numerology
    ranging: RangingSettings
    sounding_pilots: Complex  # (K,)
    rows: Mapping[Reception, Sequence[Row]]
    corrections: Corrections = field(default_factory=Corrections)
