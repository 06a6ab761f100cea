"""The results of a sweep, and the CSV file that holds them."""

import csv
import io
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean, median_low
from typing import Self

from pydantic import BaseModel, ConfigDict

from zzrange_common.documents import validated
from zzrange_common.errors import InputError
from zzrange_common.files import replacing
from zzrange_common.text import read_text
from zzrange_daemon.dsp.ofdm.numerology import SPEED_OF_LIGHT_M_PER_S
from zzrange_protocol.messages import Summary
from zzrange_tablegen.conventions import Family

MAX_FILE_BYTES = 4_000_000


class Point(BaseModel):
    """One family at one step, pooled over its valid cycles. The fields are the CSV's columns."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    step_db: float  # the TX gain or the SNR that was asked for
    family: Family
    reception: str | None
    tx_gain_db: float | None  # as read back
    snr_db: float | None
    design_snr_db: float | None
    valid_cycles: int
    symbols: int
    toa_s: float | None
    rmse_s: float | None
    rmse_m: float | None
    predicted_rmse_s: float | None
    zzb_rmse_s: float | None
    crlb_rmse_s: float | None
    flags: str | None
    driver: str | None
    setup: str  # a digest of the settings and the table, so that unlike sweeps are never mixed

    @classmethod
    def pool(cls, step_db: float, family: Family, setup: str, summaries: Sequence[Summary]) -> Self:
        valid = [summary for summary in summaries if summary.valid]

        def over(key: str, pool: Callable[[list[float]], float]) -> float | None:
            values = [value for summary in valid if (value := getattr(summary, key)) is not None]
            return pool(values) if values else None

        def rms(values: list[float]) -> float:
            return math.sqrt(fmean(value**2 for value in values))

        rmse_s = over("rmse_s", rms)
        return cls(
            step_db=step_db,
            family=family,
            reception=" ".join(sorted({summary.reception or "" for summary in valid})) or None,
            tx_gain_db=summaries[-1].tx_gain_db,
            snr_db=over("snr_db", fmean),
            design_snr_db=over("design_snr_db", median_low),
            valid_cycles=len(valid),
            symbols=sum(summary.symbols for summary in valid),
            toa_s=over("toa_s", fmean),
            rmse_s=rmse_s,
            rmse_m=rmse_s and rmse_s * SPEED_OF_LIGHT_M_PER_S,
            predicted_rmse_s=over("predicted_rmse_s", rms),
            zzb_rmse_s=over("zzb_rmse_s", rms),
            crlb_rmse_s=over("crlb_rmse_s", rms),
            flags=" ".join(sorted({flag for summary in summaries for flag in summary.flags})) or None,
            driver=summaries[-1].driver,
            setup=setup,
        )


def write_points(path: Path, points: Sequence[Point]) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(Point.model_fields), lineterminator="\n")
        writer.writeheader()
        writer.writerows(point.model_dump() for point in points)


def read_points(path: Path) -> list[Point]:
    """What an earlier sweep left; nothing if there is no file."""
    if not path.exists():
        return []
    way_out = "mend it, or choose another --output"
    reader = csv.DictReader(io.StringIO(read_text(path, MAX_FILE_BYTES).strip()), restval="")
    try:
        if odd := set(Point.model_fields).symmetric_difference(reader.fieldnames or Point.model_fields):
            raise InputError(
                f"{path} is not as a sweep wrote it: its columns differ in {min(odd)!r:.40}; {way_out}"
            )
        rows = ({key: row[key].strip() or None for key in Point.model_fields} for row in reader)
        return [
            validated(Point, row, f"{path}, line {reader.line_num}", way_out)
            for row in rows
            if any(row.values())
        ]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; {way_out}") from None
