"""The three figures of Graff and Humphreys, for any table."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from zzrange_common.figures import FAMILY_COLOURS
from zzrange_tablegen.conventions import Family, Floats, Reception, offsets
from zzrange_tablegen.quadrature import deficits
from zzrange_tablegen.table import Rows, Table

_SNR_LABEL = "SNR per subcarrier (dB)"
_FLOOR_DB = -20.0
_MAX_COLUMNS = 256
_MAX_ACF_SAMPLES = 64.0
_MARKERS = {"uniform": "s", "convex": "o", "integer": "^"}


def allocations(table: Table) -> Figure:
    """Power against subcarrier and SNR. A wide band is drawn in groups, so that every pilot shows."""
    size = table.subcarriers
    starts = np.arange(0, size, -(-size // _MAX_COLUMNS))
    edges = np.append(starts, size) + offsets(size).min() - 0.5

    def grouped(values: Floats) -> Floats:
        return np.add.reduceat(np.fft.fftshift(values, axes=-1), starts, axis=-1)

    figure, panels = _panels(table, "Subcarrier offset from the carrier")
    for axes, _, rows in panels:
        power = np.ma.masked_equal(grouped(rows.power), 0)
        colours = colormaps["viridis_r"]
        mesh = axes.pcolormesh(
            edges, _snr_edges(table), power, norm=LogNorm(1e-4, 1), cmap=colours, rasterized=True
        )
        for column in np.flatnonzero(grouped(table.allowed_power) == 0):
            axes.axvspan(edges[column], edges[column + 1], color="0.85", linewidth=0)
    label = "Share of the power" + (f" in {starts[1]} subcarriers" if starts[1] > 1 else "")
    key = "white: none" + ("" if table.allowed_power.all() else "; grey: not usable")
    figure.colorbar(mesh, ax=figure.axes, label=f"{label}\n({key})", extend="min", aspect=35)
    return figure


def acfs(table: Table) -> Figure:
    """The autocorrelation against delay and SNR, over the prior or as much of it as can be told apart."""
    longest = min(table.prior_samples, _MAX_ACF_SAMPLES)
    edges = np.linspace(0, longest, 641)
    starts, steps = edges[:-1:32], (edges[:32] + edges[1:33]) / 2
    shown = "" if longest == table.prior_samples else f", first {longest:g} of {table.prior_samples:.4g}"
    figure, panels = _panels(table, f"Delay (samples{shown})")
    for axes, reception, rows in panels:
        acf = 1 - np.array([deficits(power, reception, starts, steps).ravel() for power in rows.power])
        level_db = 20 * np.log10(np.maximum(acf, 10 ** (_FLOOR_DB / 20)))
        norm = Normalize(_FLOOR_DB, 0)
        mesh = axes.pcolormesh(edges, _snr_edges(table), level_db, norm=norm, cmap="magma", rasterized=True)
    label = "Autocorrelation (dB): Re A if coherent, |A| if not"
    figure.colorbar(mesh, ax=figure.axes, label=label, extend="min", aspect=35)
    return figure


def bounds(table: Table) -> Figure:
    """Each family's ZZB and CRLB as an RMSE, and below them the ZZB's ratio to that of uniform pilots."""
    receptions = list(dict.fromkeys(reception for reception, _ in table.rows))
    figure = _figure(table, 0.8 + 4.6 * len(receptions), 6.4)
    grid = figure.subplots(
        2, len(receptions), sharex=True, sharey="row", squeeze=False, height_ratios=[2.2, 1]
    )
    for (reception, family), rows in table.rows.items():
        top, bottom = grid[:, receptions.index(reception)]
        colour, marker = FAMILY_COLOURS[family], _MARKERS[family]
        style = {"color": colour, "marker": marker, "markersize": 3, "linewidth": 1.4}
        name = _name(family, rows)
        top.semilogy(table.snr_db, np.sqrt(rows.zzb_samples2), label=f"ZZB, {name}", **style)
        dashes = {"linestyle": "--", "linewidth": 0.9, "marker": "_" if table.snr_db.size == 1 else ""}
        top.semilogy(table.snr_db, np.sqrt(rows.crlb_samples2), label=f"CRLB, {name}", color=colour, **dashes)
        if uniform := table.rows.get((reception, "uniform")):
            bottom.plot(table.snr_db, np.sqrt(rows.zzb_samples2 / uniform.zzb_samples2), **style)
    for reception, (top, bottom) in zip(receptions, grid.T, strict=True):
        top.set_title(f"{reception.capitalize()} reception")
        top.legend(fontsize="small", loc="upper right")
        bottom.set_xlabel(_SNR_LABEL)
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    grid[0, 0].set_ylabel("RMSE (samples)")
    grid[1, 0].set_ylabel("ZZB RMSE / uniform's")
    return figure


FIGURES: dict[str, Callable[[Table], Figure]] = {"allocations": allocations, "acfs": acfs, "bounds": bounds}


def _figure(table: Table, width_in: float, height_in: float) -> Figure:
    figure = Figure((width_in, height_in), layout="constrained")
    count = f"{table.subcarriers}" if table.usable.all() else f"{table.usable.sum()} of {table.subcarriers}"
    figure.suptitle(f"{count} subcarriers, prior of {table.prior_samples:.4g} samples")
    return figure


def _panels(table: Table, x_label: str) -> tuple[Figure, list[tuple[Axes, Reception, Rows]]]:
    """One panel for each reception and optimised family, or for the uniform rows if there is none."""
    keys = [key for key in table.rows if key[1] != "uniform"] or list(table.rows)
    receptions, families = (list(dict.fromkeys(words)) for words in zip(*keys, strict=True))
    figure = _figure(table, 1.6 + 4.2 * len(families), 1.6 + 2.9 * len(receptions))
    grid = figure.subplots(len(receptions), len(families), sharex=True, sharey=True, squeeze=False)
    panels = []
    for reception, family in keys:
        axes, rows = grid[receptions.index(reception), families.index(family)], table.rows[reception, family]
        axes.set(title=f"{reception.capitalize()}, {_name(family, rows)}", xlabel=x_label, ylabel=_SNR_LABEL)
        if table.snr_db.size <= 9:
            axes.set_yticks(table.snr_db)
        axes.label_outer()
        panels.append((axes, reception, rows))
    return figure, panels


def _name(family: Family, rows: Rows) -> str:
    return family if rows.pilot_count is None else f"{family} (L = {rows.pilot_count})"


def _snr_edges(table: Table) -> Floats:
    snr_db = table.snr_db
    first, last = np.diff(snr_db)[[0, -1]] if snr_db.size > 1 else (1.0, 1.0)
    padded = np.concatenate([[snr_db[0] - first], snr_db, [snr_db[-1] + last]])
    edges: Floats = (padded[:-1] + padded[1:]) / 2
    return edges
