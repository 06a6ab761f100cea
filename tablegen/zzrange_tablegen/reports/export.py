"""A table as text, for programs that cannot read HDF5. Numbers keep every digit."""

import csv
import json
import math
from collections.abc import Iterator
from typing import Any, TextIO

from zzrange_common import interrupts
from zzrange_tablegen.conventions import offsets
from zzrange_tablegen.table import BOUNDS, Table

_FIELDS = ("reception", "family", "pilot_count", "snr_db", *BOUNDS)


def write_csv(table: Table, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*_FIELDS, *(f"power_{offset}" for offset in offsets(table.subcarriers))])
    writer.writerows([*values, *power] for values, power in _records(table))


def write_json(table: Table, stream: TextIO) -> None:
    document = {
        "subcarriers": table.subcarriers,
        "prior_samples": table.prior_samples,
        "offsets": offsets(table.subcarriers).tolist(),
        "usable": table.usable.tolist(),
        "power_cap": table.power_cap.tolist(),
        "rows": [dict(zip(_FIELDS, values, strict=True), power=power) for values, power in _records(table)],
    }
    stream.write(json.dumps(document, allow_nan=False) + "\n")


def _records(table: Table) -> Iterator[tuple[list[Any], list[float]]]:
    for (reception, family), rows in table.rows.items():
        for index, snr_db in enumerate(table.snr_db.tolist()):
            interrupts.check()
            bounds = [float(getattr(rows, name)[index]) for name in BOUNDS]
            finite = [bound if math.isfinite(bound) else None for bound in bounds]
            yield [reception, family, rows.pilot_count, snr_db, *finite], rows.power[index].tolist()
