"""Recomputing what a table claims."""

import math
from collections.abc import Iterator

import numpy as np

from zzrange_tablegen.bounds import crlb
from zzrange_tablegen.conventions import Family, Reception, integrated_snr
from zzrange_tablegen.quadrature import Scenario, even_edges, integrate
from zzrange_tablegen.solvers.convex import certify
from zzrange_tablegen.table import Table

_PANELS_PER_SAMPLE = 2.9
_VALUE_TOLERANCE = 1e-6
_CERTIFICATE_TOLERANCE = 1e-5


def row_mismatches(table: Table) -> Iterator[list[str]]:
    """For each row in turn, one line for everything that is wrong with it."""
    for reception, family in table.rows:
        for index, snr_db in enumerate(table.snr_db):
            yield [
                f"{reception} {family} at {snr_db:g} dB: {fault}"
                for fault in _faults(table, reception, family, index)
            ]


def _faults(table: Table, reception: Reception, family: Family, index: int) -> Iterator[str]:
    rows, snr_db = table.rows[reception, family], float(table.snr_db[index])
    power, claimed = rows.power[index] / rows.power[index].sum(), rows.lower_bound_samples2[index]
    scenario = Scenario(
        table.subcarriers, table.prior_samples, integrated_snr(snr_db, table.subcarriers), reception
    )
    value = integrate(power, scenario, even_edges(table.prior_samples, _PANELS_PER_SAMPLE), 1e-12)[0]
    recomputed = {"zzb_samples2": value, "crlb_samples2": crlb(power, snr_db, reception)}
    if family == "uniform":
        recomputed["lower_bound_samples2"] = value
        if not np.allclose(power, table.uniform_power, rtol=_VALUE_TOLERANCE, atol=0):
            yield "power is not the most even allocation that the mask and the cap allow"
    elif claimed > value * (1 + _VALUE_TOLERANCE):
        yield f"lower_bound_samples2 is {claimed:.8g}, above the row's own ZZB of {value:.8g}"
    elif family == "convex":
        proven = certify(power, scenario, table.allowed_power, _PANELS_PER_SAMPLE).lower_bound_samples2
        if claimed > proven * (1 + _CERTIFICATE_TOLERANCE):
            yield f"lower_bound_samples2 is {claimed:.8g}, but the certificate proves only {proven:.8g}"
    for name, expected in recomputed.items():
        stored = getattr(rows, name)[index]
        if not math.isclose(stored, expected, rel_tol=_VALUE_TOLERANCE):
            yield f"{name} is {stored:.8g}, but recomputing gives {expected:.8g}"
