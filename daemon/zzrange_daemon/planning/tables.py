"""Whether the settings and the table fit each other."""

import math

import numpy as np

from zzrange_common.errors import InputError
from zzrange_daemon.cycle.plan import MAX_SOUNDING_RADIO_SAMPLES
from zzrange_daemon.dsp.ofdm.numerology import Numerology
from zzrange_daemon.settings.schema import Settings
from zzrange_tablegen.conventions import Family, Reception
from zzrange_tablegen.table import SHIPPED_TABLES, Table, read_table


def load_table(settings: Settings) -> Table:
    table = read_table(settings.table.path or SHIPPED_TABLES[settings.profile])
    check_fit(settings, table)
    return table


def numerology_of(settings: Settings, table: Table) -> Numerology:
    waveform, subcarriers = settings.waveform, table.subcarriers
    return Numerology(
        subcarriers=subcarriers,
        prior_samples=table.prior_samples,
        fft_size=waveform.fft_size or 4 * subcarriers,
        prefix_radio_samples=waveform.prefix_samples or 2 * subcarriers,
        offset_bins=subcarriers if waveform.offset_bins is None else waveform.offset_bins,
        sample_rate_hz=settings.radio.sample_rate_hz,
    )


def check_fit(settings: Settings, table: Table) -> None:
    """Raise `InputError` unless the daemon can run this table with these settings."""
    numerology = numerology_of(settings, table)
    _check_waveform(numerology, table)
    _check_rows(settings, table)
    most = MAX_SOUNDING_RADIO_SAMPLES // numerology.symbol_radio_samples
    if settings.ranging.snr_symbols > most:
        raise InputError(
            f"ranging.snr_symbols = {settings.ranging.snr_symbols} is over the limit of "
            f"{MAX_SOUNDING_RADIO_SAMPLES:,} samples; lower it to {most} or fewer"
        )


def blind_designs_db(table: Table, reception: Reception, family: Family) -> list[float]:
    """The design SNRs of the rows that have too few pilots to show a delay."""
    power = table.rows[reception, family].power
    # With the phase known one subcarrier off the carrier shows a delay; otherwise it takes two.
    blind = ~power[:, 1:].any(axis=1) if reception == "coherent" else np.count_nonzero(power, axis=1) < 2
    return [float(snr_db) for snr_db in table.snr_db[blind]]


def _check_waveform(numerology: Numerology, table: Table) -> None:
    size, prefix = numerology.fft_size, numerology.prefix_radio_samples
    bins = numerology.bins[table.usable]
    if size < table.subcarriers:
        raise InputError(
            f"waveform.fft_size = {size} is too small for the {table.subcarriers} subcarriers of "
            f"{table.path}; raise it to {4 * table.subcarriers}"
        )
    if bins.min() < -(size // 2) or bins.max() >= (size + 1) // 2:
        raise InputError(
            f"with waveform.offset_bins = {numerology.offset_bins}, {table.path} takes bins {bins.min()} to "
            f"{bins.max()}, too wide for waveform.fft_size = {size}; raise that, or move the offset toward 0"
        )
    if prefix > size:
        raise InputError(
            f"waveform.prefix_samples = {prefix} is longer than waveform.fft_size = {size}; shorten it"
        )
    needed = math.ceil(table.prior_samples * numerology.oversampling - 1e-9)
    if prefix < needed:
        raise InputError(
            f"waveform.prefix_samples = {prefix} is shorter than the prior of {table.path}, {needed} radio "
            f"samples; raise it to {needed} or more, or rebuild the table with a smaller --prior-samples"
        )


def _check_rows(settings: Settings, table: Table) -> None:
    reception, family = settings.ranging.reception, settings.ranging.family
    if family == "uniform":
        return
    if (reception, family) in table.rows:
        if blind_snr_db := blind_designs_db(table, reception, family):
            raise InputError(
                f"{table.path} has a {reception} {family} row, at {blind_snr_db[0]:g} dB, with too "
                "few pilots to show a delay; rebuild it with more --pilots"
            )
        return
    families = sorted(known for of, known in table.rows if of == reception)
    if not families:
        raise InputError(
            f'ranging.reception = "{reception}", but {table.path} has no such rows; '
            f"rebuild it with --reception {reception}"
        )
    listed = " and ".join(f'"{known}"' for known in families)
    raise InputError(
        f'ranging.family = "{family}", but {table.path} has only {listed}; rebuild it with --family {family}'
    )
