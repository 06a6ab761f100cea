"""The table of allocations and its HDF5 file, which docs/table-format.md describes."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from zzrange_common.errors import InputError
from zzrange_common.files import replacing
from zzrange_tablegen import hdf5
from zzrange_tablegen.conventions import (
    FAMILIES,
    MAX_ROWS,
    MAX_SNR_DB,
    MAX_SUBCARRIERS,
    MIN_PRIOR_SAMPLES,
    POWER_SLACK,
    RECEPTIONS,
    Booleans,
    Family,
    Floats,
    Reception,
    level_power,
)
from zzrange_tablegen.hdf5 import FormatError

SHIPPED_TABLE = Path(__file__).with_name("shipped.h5")
SHIPPED_TABLES = {
    "paper": SHIPPED_TABLE,
    "wide": Path(__file__).with_name("wide.h5"),
}  # by the daemon's profile
FORMAT = "zzrange-table"
FORMAT_VERSION = 1
BOUNDS = ("zzb_samples2", "crlb_samples2", "lower_bound_samples2")


@dataclass(frozen=True, eq=False)
class Rows:
    """One family's allocations for one reception: `power` is (n, K), and the bounds are (n,)."""

    power: Floats
    zzb_samples2: Floats
    crlb_samples2: Floats
    lower_bound_samples2: Floats
    pilot_count: int | None = None

    @property
    def gap(self) -> Floats:
        """(n,): how far each row's ZZB can be above the best of its family, as a fraction of that."""
        return self.zzb_samples2 / self.lower_bound_samples2 - 1


@dataclass(frozen=True, eq=False)
class Table:
    """Allocations for n ascending SNRs. `usable` and `power_cap` are (K,), in FFT order."""

    subcarriers: int
    prior_samples: float
    snr_db: Floats
    usable: Booleans
    power_cap: Floats
    rows: Mapping[tuple[Reception, Family], Rows]
    path: Path
    preset: str | None = None  # that it was built from

    @property
    def allowed_power(self) -> Floats:
        """(K,): the most that each subcarrier may carry, which is 0 where it is not usable."""
        return np.where(self.usable, self.power_cap, 0.0)

    @property
    def uniform_power(self) -> Floats:
        """(K,): the most even allocation that obeys the mask and the caps."""
        return level_power(self.allowed_power)


def read_table(path: Path | str = SHIPPED_TABLE) -> Table:
    """Read and check a whole table. Raises `InputError`, a `ValueError`, if it cannot be used."""
    path = Path(path)
    with hdf5.opened(path) as file:
        _check_format(file, path)
        subcarriers = _whole_attribute(file, "subcarriers", 2, MAX_SUBCARRIERS)
        prior_samples = _attribute(file, "prior_samples", MIN_PRIOR_SAMPLES, subcarriers)
        snr_db = _read_snrs(file)
        usable, power_cap = _read_band(file, subcarriers)
        rows = {}
        for reception in filter(file.__contains__, RECEPTIONS):
            group = hdf5.member(file, reception, h5py.Group)
            for family in filter(group.__contains__, FAMILIES):
                rows[reception, family] = _read_rows(group, family, snr_db, usable * power_cap)
        if not rows:
            raise FormatError("it holds no allocations")
        preset = str(hdf5.attribute(file, "preset"))[:40] if "preset" in file.attrs else None
        return Table(subcarriers, prior_samples, snr_db, usable, power_cap, rows, path, preset)


def write_table(table: Table, recipe: Mapping[str, str | float]) -> None:
    """Replace `table.path` whole. `recipe` adds root attributes that say how the table was built."""

    def store(group: h5py.Group, name: str, values: np.ndarray) -> None:
        group.create_dataset(name, data=values, chunks=values.shape, fletcher32=True, track_times=False)

    # HDF5 1.8's layout is the oldest that has checksums on its metadata.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(recipe, format=FORMAT, format_version=FORMAT_VERSION)
        file.attrs.update(subcarriers=table.subcarriers, prior_samples=float(table.prior_samples))
        if table.preset:
            file.attrs["preset"] = table.preset
        store(file, "snr_db", table.snr_db)
        store(file, "usable", table.usable.astype(np.uint8))
        store(file, "power_cap", table.power_cap)
        for (reception, family), rows in table.rows.items():
            group = file.create_group(f"{reception}/{family}")
            for name in ("power", *BOUNDS):
                store(group, name, getattr(rows, name))
            if rows.pilot_count is not None:
                group.attrs["pilot_count"] = rows.pilot_count
    with replacing(table.path) as temporary:
        temporary.write_bytes(image.getvalue())


def _check_format(file: h5py.File, path: Path) -> None:
    name = hdf5.attribute(file, "format")
    if name != FORMAT:
        raise FormatError(f"its attribute format is {name!r:.40}, not {FORMAT!r}")
    version = _whole_attribute(file, "format_version", 1, 2**31)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, newer than the {FORMAT_VERSION} that this zzrange reads; "
            "upgrade zzrange, or build the table again with this release"
        )


def _attribute(group: h5py.Group, name: str, least: float, most: float) -> float:
    value = hdf5.attribute(group, name)
    if not isinstance(value, int | float) or not least <= value <= most:
        raise FormatError(f"its attribute {name} is {value!r:.40}, not a number from {least} to {most}")
    return float(value)


def _whole_attribute(group: h5py.Group, name: str, least: int, most: int) -> int:
    value = _attribute(group, name, least, most)
    if not value.is_integer():
        raise FormatError(f"its attribute {name} is {value}, not a whole number")
    return int(value)


def _read_snrs(file: h5py.File) -> Floats:
    count = hdf5.member(file, "snr_db", h5py.Dataset).size
    if not 1 <= count <= MAX_ROWS:
        raise FormatError(f"/snr_db has {count} values, not 1 to {MAX_ROWS}")
    snr_db = hdf5.numbers(file, "snr_db", (count,))
    if not (np.all(np.abs(snr_db) <= MAX_SNR_DB) and np.all(np.diff(snr_db) > 0)):
        raise FormatError(f"/snr_db does not ascend within ±{MAX_SNR_DB:g} dB")
    return snr_db


def _read_band(file: h5py.File, subcarriers: int) -> tuple[Booleans, Floats]:
    usable, power_cap = (hdf5.numbers(file, name, (subcarriers,)) for name in ("usable", "power_cap"))
    if not np.all((usable == 0) | (usable == 1)):
        raise FormatError("/usable holds values other than 0 and 1")
    if not np.all((power_cap >= 0) & (power_cap <= 1)):
        raise FormatError("/power_cap holds values outside 0 to 1")
    if usable @ power_cap < 1 - POWER_SLACK:
        raise FormatError(f"/power_cap sums to {usable @ power_cap:g} on the usable subcarriers, less than 1")
    return usable == 1, power_cap


def _read_rows(parent: h5py.Group, family: Family, snr_db: Floats, allowed: Floats) -> Rows:
    group = hdf5.member(parent, family, h5py.Group)

    def require(sound: Booleans | np.bool_, name: str, fault: str) -> None:
        if not sound.all():
            raise FormatError(f"{group.name}/{name} {fault} at {snr_db[sound.argmin()]:g} dB")

    power = hdf5.numbers(group, "power", (snr_db.size, allowed.size))
    require((power >= 0).all(axis=1), "power", "is negative or not a number")
    require((power <= allowed * (1 + POWER_SLACK)).all(axis=1), "power", "breaks the mask or the cap")
    require(np.abs(power.sum(axis=1) - 1) <= POWER_SLACK, "power", "does not sum to 1")
    zzb, crlb, lower_bound = (hdf5.numbers(group, name, snr_db.shape) for name in BOUNDS)
    require(np.isfinite(zzb) & (zzb > 0), "zzb_samples2", "is not a positive number")
    require(crlb > 0, "crlb_samples2", "is not a positive number")
    require(np.isfinite(lower_bound) & (lower_bound > 0), "lower_bound_samples2", "is not a positive number")
    pilot_count = None
    if family == "integer":
        pilot_count = _whole_attribute(group, "pilot_count", 1, allowed.size)
        equal = (power == 0) | (np.abs(power * pilot_count - 1) <= POWER_SLACK)
        require(equal.all(axis=1), "power", f"is not {pilot_count} equal pilots")
    return Rows(power, zzb, crlb, lower_bound, pilot_count)
