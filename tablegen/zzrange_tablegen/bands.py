"""Band plans: the presets, and masks, caps and SNR ranges as people type them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from zzrange_common.errors import InputError
from zzrange_common.steps import parse_number, parse_steps
from zzrange_tablegen import defaults
from zzrange_tablegen.checks import check_count
from zzrange_tablegen.conventions import MAX_ROWS, MAX_SUBCARRIERS, Booleans, Floats, offsets

_NR_BLOCK_SUBCARRIERS = 12
_NR_MAX_BLOCKS = 275
_NR_PREFIX_FRACTION = 144 / 2048


@dataclass(frozen=True, eq=False)
class Band:
    """`usable` and `power_cap` are (K,), in FFT order."""

    prior_samples: float
    usable: Booleans
    power_cap: Floats
    preset: str | None = None


def open_band(subcarriers: int, prior_samples: float = defaults.PRIOR_SAMPLES) -> Band:
    size = check_count("--subcarriers", subcarriers, 2, MAX_SUBCARRIERS)
    return Band(prior_samples, np.ones(size, dtype=np.bool_), np.ones(size))


def preset_band(name: str) -> Band:
    """`paper`, `802.11` or `nr:BLOCKS`. The prior of a standard is its normal cyclic prefix."""
    if name == "paper":
        return open_band(defaults.SUBCARRIERS)
    if name == "802.11":
        return masked(open_band(64, 16.0), "-26:-1,1:26")
    if match := re.fullmatch(r"nr:([0-9]{1,9})", name):
        blocks = check_count("the number of resource blocks in --preset", int(match[1]), 1, _NR_MAX_BLOCKS)
        size = blocks * _NR_BLOCK_SUBCARRIERS
        return open_band(size, size * _NR_PREFIX_FRACTION)
    raise InputError(
        f"--preset is {name!r}; give paper, 802.11, or nr: and a number of resource blocks, as in nr:24"
    )


def preset_of(usable: Booleans, prior_samples: float) -> str | None:
    """The preset that a table looks like, for those that do not say."""
    for name in (
        "paper",
        "802.11",
        f"nr:{min(max(usable.size // _NR_BLOCK_SUBCARRIERS, 1), _NR_MAX_BLOCKS)}",
    ):
        band = preset_band(name)
        if np.array_equal(band.usable, usable) and band.prior_samples == prior_samples:
            return name
    return None


def standard_spacings_hz(preset: str | None) -> tuple[float, ...]:
    """The subcarrier spacings that a preset's standard has; none if it is not a standard."""
    if preset and preset.startswith("nr:"):
        return (15e3, 30e3, 60e3, 120e3)
    return (312.5e3,) if preset == "802.11" else ()


def masked(band: Band, text: str) -> Band:
    """Keep only the subcarriers in a list such as `-26:-1,1:26`."""
    spans = [_span("--usable", item, band.usable.size) for item in text.split(",")]
    return replace(band, usable=band.usable & np.any(spans, axis=0))


def capped(band: Band, text: str) -> Band:
    """Apply a list such as `0.2,20:26=0.05`. Where caps overlap, the lowest holds."""
    cap = band.power_cap
    for item in text.split(","):
        where, _, number = item.rpartition("=")
        share = parse_number("--power-cap", number, "0.2 or 0.2,20:26=0.05")
        if not 0 <= share <= 1:
            raise InputError(f"--power-cap has {number}; give a share of the total power, from 0 to 1")
        inside = _span("--power-cap", where, cap.size) if "=" in item else True
        cap = np.where(inside, np.minimum(cap, share), cap)
    return replace(band, power_cap=cap)


def parse_snrs(text: str) -> Floats:
    """Ascending, without repeats."""
    return np.unique(parse_steps("--snr-db", text, MAX_ROWS))


def describe_subcarriers(chosen: Booleans) -> str:
    """The shortest list that `masked` reads as `chosen`."""
    offset = np.sort(offsets(chosen.size)[chosen])
    runs = np.split(offset, np.flatnonzero(np.diff(offset) > 1) + 1)
    return ",".join(f"{run[0]}:{run[-1]}" if run.size > 1 else f"{run[0]}" for run in runs)


def _span(flag: str, text: str, subcarriers: int) -> Booleans:
    match = re.fullmatch(r"([-+]?[0-9]{1,9})(?::([-+]?[0-9]{1,9}))?", text.strip())
    if not match:
        raise InputError(
            f"{flag} has {text!r:.40}; give an offset from the carrier, or first:last, as in -26:-1"
        )
    first, last, offset = int(match[1]), int(match[2] or match[1]), offsets(subcarriers)
    if not offset.min() <= first <= last <= offset.max():
        raise InputError(f"{flag} has {text}; give ascending offsets from {offset.min()} to {offset.max()}")
    return (offset >= first) & (offset <= last)
