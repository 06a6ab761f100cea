"""`zzrange-tablegen build`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from zzrange_common import interrupts
from zzrange_common.errors import InputError, OperationError
from zzrange_common.steps import parse_words
from zzrange_tablegen import defaults
from zzrange_tablegen.commands.progress import row_progress

if TYPE_CHECKING:
    from zzrange_tablegen.bands import Band


@click.command(context_settings={"show_default": True})
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The table to write (HDF5).",
)
@click.option("--preset", metavar="NAME", help="A band plan: paper, 802.11, or nr:BLOCKS for 5G NR.")
@click.option(
    "--subcarriers",
    type=int,
    metavar="K",
    help=f"Subcarriers in the band.  [default: {defaults.SUBCARRIERS}]",
)
@click.option(
    "--prior-samples",
    type=float,
    metavar="N",
    help=f"The longest delay, in units of 1/(K·Δf).  [default: {defaults.PRIOR_SAMPLES:g}, or the preset's]",
)
@click.option(
    "--usable", metavar="LIST", help="Offsets from the carrier that may be used, such as -26:-1,1:26."
)
@click.option(
    "--power-cap",
    metavar="LIST",
    help="The largest share of the power on one subcarrier, such as 0.2 or 0.2,20:26=0.05.",
)
@click.option(
    "--snr-db",
    default=defaults.SNR_DB,
    metavar="RANGE",
    help="SNR per subcarrier: start:stop:step (stop included) or a comma list.",
)
@click.option("--family", default="convex,integer", metavar="LIST", help="Uniform rows are always added.")
@click.option(
    "--reception", default="coherent,noncoherent", metavar="LIST", help="With or without the carrier's phase."
)
@click.option("--pilots", default=defaults.PILOT_COUNT, metavar="L", help="Pilots in an integer row.")
@click.option(
    "--tolerance",
    default=defaults.INTEGER_TOLERANCE,
    metavar="GAP",
    help="The proven gap at which an integer search stops.",
)
@click.option(
    "--max-iterations",
    default=defaults.MAX_ITERATIONS,
    metavar="N",
    help="The most branchings for one integer row.",
)
@click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Processes.  [default: one for each core]"
)
def build(
    output: Path,
    snr_db: str,
    family: str,
    reception: str,
    pilots: int,
    tolerance: float,
    max_iterations: int,
    jobs: int | None,
    **band_options: Any,
) -> None:
    """Compute the best allocation at each SNR, and write a table.

    If a build is interrupted, the old table stays whole, and the same command resumes it.
    """
    import h5py

    from zzrange_tablegen.bands import parse_snrs
    from zzrange_tablegen.build import Build, Request
    from zzrange_tablegen.conventions import FAMILIES, RECEPTIONS
    from zzrange_tablegen.reports.summary import gap_lines
    from zzrange_tablegen.workers import available_cores

    if output.is_file() and output.suffix.lower() not in (".h5", ".hdf5") and not h5py.is_hdf5(output):
        raise InputError(f"--output is {output}, which exists and is not a table; name a .h5 file")
    band, snrs = _band(**band_options), parse_snrs(snr_db)
    receptions, families = (
        parse_words("--reception", reception, RECEPTIONS),
        parse_words("--family", family, FAMILIES),
    )
    work = Build(Request(band, snrs, receptions, families, pilots, tolerance, max_iterations), output)
    if work.finished_rows:
        click.echo(f"Resuming: {work.finished_rows} of {work.total_rows} rows are already done", err=True)
    with interrupts.held():
        try:
            with row_progress("Solving", work.total_rows, work.finished_rows) as advance:
                table = work.run(jobs or available_cores(), advance)
        except KeyboardInterrupt:
            raise OperationError(
                f"interrupted after {work.finished_rows} of {work.total_rows} rows; "
                "run the same command to resume"
            ) from None
        click.echo(f"Wrote {work.total_rows} rows to {click.format_filename(output)}")
    for line in gap_lines(table):
        click.echo(line)


def _band(
    preset: str | None,
    subcarriers: int | None,
    prior_samples: float | None,
    usable: str | None,
    power_cap: str | None,
) -> "Band":
    from zzrange_tablegen import bands

    if preset is None:
        band = bands.open_band(defaults.SUBCARRIERS if subcarriers is None else subcarriers)
    else:
        band = replace(bands.preset_band(preset.lower()), preset=preset.lower())
        if subcarriers not in (None, band.usable.size):
            raise InputError(
                f"--subcarriers is {subcarriers}, but --preset {preset} has {band.usable.size}; "
                "give only one of them"
            )
    if prior_samples is not None:
        band = replace(band, prior_samples=prior_samples)
    if usable is not None:
        band = bands.masked(band, usable)
    return band if power_cap is None else bands.capped(band, power_cap)
