"""The commands that read a table: `show`, `verify`, `plot` and `export`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from zzrange_common import interrupts
from zzrange_common.errors import InputError, OperationError
from zzrange_common.figures import FORMATS, save_figure
from zzrange_common.files import replacing
from zzrange_tablegen.commands.progress import row_progress

if TYPE_CHECKING:
    from zzrange_tablegen.table import Table

_PATH = click.Path(path_type=Path)
_table_argument = click.argument("file", type=_PATH, required=False)
_EPILOG = "Without FILE, this reads the table that ships with zzrange."


def _read(file: Path | None) -> "Table":
    from zzrange_tablegen.table import SHIPPED_TABLE, read_table

    return read_table(file or SHIPPED_TABLE)


@click.command(epilog=_EPILOG)
@_table_argument
@click.option("--snr-db", metavar="RANGE", help="Only the rows nearest to these SNRs, with their pilots.")
def show(file: Path | None, snr_db: str | None) -> None:
    """Set the optimum beside uniform pilots, combs and the band edges."""
    from zzrange_tablegen.bands import parse_snrs
    from zzrange_tablegen.reports.summary import summary_lines

    for line in summary_lines(_read(file), None if snr_db is None else parse_snrs(snr_db)):
        click.echo(line)


@click.command(epilog=_EPILOG)
@_table_argument
def verify(file: Path | None) -> None:
    """Recompute the stored bounds and certificates.

    The quadrature is finer than the one that built the table. The exit status is 1 if anything differs.
    """
    from zzrange_tablegen.reports.verification import row_mismatches

    table = _read(file)
    total, faulty = len(table.rows) * table.snr_db.size, []
    with interrupts.held(), row_progress("Verifying", total) as advance:
        for mismatches in row_mismatches(table):
            faulty += [mismatches] if mismatches else []
            advance()
            interrupts.check()
    for mismatches in faulty:
        click.echo("\n".join(mismatches))
    if faulty:
        raise OperationError(f"{len(faulty)} of {total} rows of {table.path} do not match; build it again")
    click.echo(f"All {total} rows of {click.format_filename(table.path)} match")


@click.command(epilog=_EPILOG)
@_table_argument
@click.option(
    "-o", "--output", type=_PATH, default=".", metavar="FOLDER", help="Where to write.  [default: here]"
)
@click.option("--format", "suffix", type=click.Choice(FORMATS), default="png", show_default=True)
def plot(file: Path | None, output: Path, suffix: str) -> None:
    """Draw the allocations, their ACFs and their bounds against SNR."""
    from zzrange_tablegen.reports.figures import FIGURES

    table = _read(file)
    if output.suffix[1:].lower() in FORMATS and not output.is_dir():
        raise InputError(
            f"--output is {output}, but there are three figures; name a folder, and use --format"
        )
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make the folder {output}: {error.strerror}; choose another --output"
        ) from None
    for name, draw in FIGURES.items():
        path = output / f"{name}.{suffix}"
        save_figure(draw(table), path)
        click.echo(click.format_filename(path))


@click.command(epilog=_EPILOG)
@_table_argument
@click.option(
    "-o", "--output", type=_PATH, metavar="FILE", help="Where to write.  [default: standard output]"
)
@click.option(
    "--format", "kind", type=click.Choice(["csv", "json"]), help="[default: json for a .json file, else csv]"
)
def export(file: Path | None, output: Path | None, kind: str | None) -> None:
    """Write every row as CSV or JSON."""
    import h5py

    from zzrange_tablegen.reports.export import write_csv, write_json

    table = _read(file)
    named_json = output is not None and output.suffix.lower() == ".json"
    write = write_json if kind == "json" or (kind is None and named_json) else write_csv
    if output is None or output == Path("-"):
        write(table, sys.stdout)
        return
    if output.exists() and output.samefile(table.path):
        raise InputError(f"--output is {output}, the table itself; name another file")
    if output.is_file() and h5py.is_hdf5(output):
        raise InputError(f"--output is {output}, which holds a table; name a .csv or .json file")
    with replacing(output) as temporary, temporary.open("w", encoding="utf-8", newline="") as stream:
        write(table, stream)
