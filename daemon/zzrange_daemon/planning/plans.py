"""The rows that a cycle may send, with their pilots."""

from functools import cache, partial

import numpy as np

from zzrange_daemon.cycle.plan import Plan, Row
from zzrange_daemon.dsp.arrays import Complex, Floats
from zzrange_daemon.dsp.ofdm.waveform import design_pilots
from zzrange_daemon.dsp.toa.carrier import FRAME_SYMBOLS
from zzrange_daemon.planning.tables import blind_designs_db, numerology_of
from zzrange_daemon.settings.schema import Settings
from zzrange_tablegen.conventions import Family, Reception
from zzrange_tablegen.table import Table

# The stages' pilots differ even where their powers agree, so a capture shows which stage is which.
_SOUNDING_SEED = 0
_RANGING_SEED = 1


def make_plan(settings: Settings, table: Table) -> Plan:
    numerology, ranging = numerology_of(settings, table), settings.ranging
    sounding_pilots = design_pilots(table.uniform_power, numerology, _SOUNDING_SEED)

    def frame(reception: Reception, power: Floats) -> Complex:
        pilots = design_pilots(power, numerology, _RANGING_SEED)
        coherent = [sounding_pilots, *[pilots] * (FRAME_SYMBOLS - 1)]
        return np.array(coherent if reception == "coherent" else [pilots])

    def row(reception: Reception, family: Family, design_snr_db: float | None, power: Floats) -> Row:
        return Row(reception, family, design_snr_db, power, cache(partial(frame, reception, power)))

    def candidates(reception: Reception) -> list[Row]:
        family = ranging.family
        uniform = [row(reception, "uniform", None, table.uniform_power)]
        missing = family == "uniform" or (reception, family) not in table.rows
        if missing or blind_designs_db(table, reception, family):
            return uniform
        designs = zip(table.snr_db.tolist(), table.rows[reception, family].power, strict=True)
        optimised = [row(reception, family, snr_db, power) for snr_db, power in designs]
        return uniform + optimised if family == "convex" and ranging.selection != "nearest" else optimised

    # Coherent reception may have to fall back, so noncoherent rows are always at hand.
    receptions: set[Reception] = {ranging.reception, "noncoherent"}
    return Plan(numerology, ranging, sounding_pilots, {each: candidates(each) for each in receptions})
