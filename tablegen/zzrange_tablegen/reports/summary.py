"""A table in words and columns."""

from collections.abc import Iterator

import numpy as np

from zzrange_common.text import printable
from zzrange_tablegen.bands import describe_subcarriers
from zzrange_tablegen.bounds import zzb
from zzrange_tablegen.conventions import Floats, Reception
from zzrange_tablegen.reports.alternatives import alternatives
from zzrange_tablegen.table import Rows, Table


def gap_lines(table: Table) -> Iterator[str]:
    """How far from the optimum each optimised family can be, at worst."""
    for (reception, family), rows in table.rows.items():
        if family != "uniform":
            worst = rows.gap.argmax()
            gap, snr_db = _gap(rows, worst), table.snr_db[worst]
            yield f"{reception} {family}: largest proven gap {gap}, at {snr_db:g} dB"


def summary_lines(table: Table, snr_db: Floats | None) -> Iterator[str]:
    """The band, then each reception's RMSE at every SNR, or with the pilots at those nearest to `snr_db`."""
    yield f"Table: {printable(str(table.path))}"
    yield f"Band: {table.subcarriers} subcarriers, prior of {table.prior_samples:g} samples"
    yield f"Usable: {describe_subcarriers(table.usable)} ({table.usable.sum()} subcarriers)"
    least, most = np.sort(table.power_cap[table.usable])[[0, -1]]
    yield "Power cap: " + (
        "none" if least == 1 else f"{least:g}" if least == most else f"{least:g} to {most:g}"
    )
    wanted = table.snr_db if snr_db is None else snr_db
    indices = np.unique(np.abs(table.snr_db - wanted[:, None]).argmin(axis=1)).tolist()
    for reception in dict.fromkeys(reception for reception, _ in table.rows):
        yield f"\n{reception.capitalize()} reception: ZZB RMSE in samples, at equal energy"
        yield from _comparison(table, reception, indices)
        if snr_db is not None and (rows := table.rows.get((reception, "integer"))):
            for index in indices:
                pilots = describe_subcarriers(rows.power[index] > 0)
                yield f"The {rows.pilot_count} pilots at {table.snr_db[index]:g} dB: {pilots}"
    yield "\ngap: the most by which the ZZB can exceed its family's best. saving: best RMSE against uniform."


def _comparison(table: Table, reception: Reception, indices: list[int]) -> Iterator[str]:
    designed = {
        key[1]: rows for key, rows in table.rows.items() if key[0] == reception and key[1] != "uniform"
    }
    others = alternatives(table.allowed_power)
    yield _line(["SNR dB", *(word for family in designed for word in (family, "gap")), "saving", *others])
    for index in indices:
        snr_db = float(table.snr_db[index])
        rmse = {
            name: zzb(power, snr_db, table.prior_samples, reception) ** 0.5
            for name, power in others.items()
            if power is not None
        }
        cells, best = [f"{snr_db:g}"], []
        for rows in designed.values():
            best.append(rows.zzb_samples2[index] ** 0.5)
            cells += [_rmse(best[-1]), _gap(rows, index)]
        cells.append(f"{1 - min(best) / rmse['uniform']:z.1%}" if best else "-")
        yield _line(cells + [_rmse(rmse[name]) if name in rmse else "-" for name in others])


def _gap(rows: Rows, index: int | np.integer) -> str:
    gap = max(rows.gap[index], 0.0)
    return f"{gap:.0e}" if rows.pilot_count is None else f"{gap:.2%}"


def _rmse(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")


def _line(cells: list[str]) -> str:
    return f"{cells[0]:>6}" + "".join(f" {cell:>8}" for cell in cells[1:])
