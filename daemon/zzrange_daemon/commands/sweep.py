"""`zzranged sweep`."""

from pathlib import Path

import click

from zzrange_common import interrupts
from zzrange_common.command import FILE
from zzrange_common.errors import OperationError
from zzrange_daemon.commands.options import settings_options

MOST_STEPS = 1000
PAPER_GAINS_DB = "6:33:3"


@click.command()
@click.option("-o", "--output", type=FILE, default="sweep.csv", show_default=True, help="The CSV file.")
@click.option("--plot", type=FILE, help="The figure: PNG, SVG or PDF.  [default: the output, as .png]")
@click.option(
    "--gains-db", metavar="STEPS", help=f"TX gains: start:stop:step or a list.  [default: {PAPER_GAINS_DB}]"
)
@click.option("--snr-db", metavar="STEPS", help="Step the simulator's SNR instead of the gain.")
@click.option("--family", metavar="LIST", help="Of uniform, convex and integer.  [default: all in the table]")
@click.option(
    "--cycles", type=click.IntRange(1, 10_000), default=1, show_default=True, help="Cycles a point."
)
@settings_options
def sweep(
    output: Path,
    plot: Path | None,
    gains_db: str | None,
    snr_db: str | None,
    family: str | None,
    cycles: int,
    config: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Measure RMSE against SNR, as the paper does.

    Each point is saved as it finishes, and the same command carries on from there.
    """
    from rich.console import Console
    from rich.progress import Progress

    from zzrange_common.figures import check_figure_path
    from zzrange_common.files import check_writable
    from zzrange_common.steps import parse_steps, parse_words
    from zzrange_daemon.experiment.figure import draw_sweep
    from zzrange_daemon.experiment.sweep import Sweep, families_in, run_sweep
    from zzrange_daemon.planning.tables import load_table
    from zzrange_daemon.settings.loader import load_settings
    from zzrange_tablegen.conventions import FAMILIES

    plot = plot or output.with_suffix(".png")
    if gains_db is not None and snr_db is not None:
        raise click.UsageError("Give --gains-db or --snr-db, not both.")
    if plot.resolve() == output.resolve():
        raise click.UsageError(f"--output {output} would be overwritten by the figure; end it in .csv.")
    option, text = ("--gains-db", gains_db or PAPER_GAINS_DB) if snr_db is None else ("--snr-db", snr_db)
    steps_db = parse_steps(option, text, MOST_STEPS)
    check_writable(output)
    check_figure_path(plot)
    settings = load_settings(config, ["sim.paced=false", *overrides])
    table = load_table(settings)
    families = parse_words("--family", family, FAMILIES) if family else families_in(table, settings)

    console = Console(stderr=True)
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)
    with interrupts.held(), progress:
        task = progress.add_task("opening the radio", total=None)

        def show(done: int, total: int, what: str) -> None:
            progress.update(task, completed=done, total=total, description=what)
            if not console.is_terminal and done % cycles == 0:
                click.echo(f"point {done // cycles + 1} of {total // cycles}: {what}", err=True)

        try:
            points = run_sweep(
                Sweep(settings, table, steps_db, snr_db is not None, families, cycles), output, show
            )
        except KeyboardInterrupt:
            raise OperationError(
                f"interrupted; finished points are in {output}, and the same command resumes"
            ) from None

    click.echo(f"{'step dB':>7} {'gain dB':>7} {'SNR dB':>7}  {'family':8} {'RMSE m':>9}  flags")
    for point in points:
        gain, snr = ("-" if value is None else f"{value:z.1f}" for value in (point.tx_gain_db, point.snr_db))
        rmse = "-" if point.rmse_m is None else f"{point.rmse_m:.2f}"
        click.echo(
            f"{point.step_db:7g} {gain:>7} {snr:>7}  {point.family:8} {rmse:>9}  {point.flags or ''}".rstrip()
        )
    if not any(point.valid_cycles for point in points):
        raise OperationError(f"no cycle was valid, so there is no figure; the flags are in {output}")
    draw_sweep(points, plot)
    click.echo(f"the points are in {output}, and the figure in {plot}")
