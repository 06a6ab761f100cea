"""`zzranged calibrate`."""

from contextlib import closing
from pathlib import Path

import click

from zzrange_common import interrupts
from zzrange_daemon.commands.options import settings_options
from zzrange_protocol.calibrating import DEFAULT_CYCLES, MAX_CYCLES


@click.command()
@click.option("--distance-m", type=float, required=True, help="The true distance between the antennas.")
@click.option(
    "--cycles",
    type=click.IntRange(1, MAX_CYCLES),
    default=DEFAULT_CYCLES,
    show_default=True,
    help="Cycles to average.",
)
@settings_options
def calibrate(distance_m: float, cycles: int, config: Path | None, overrides: tuple[str, ...]) -> None:
    """Store the radios' own delay, from a known distance.

    This transmits. While the service holds the radio, use 'zzrange ctl calibrate'.
    """
    from zzrange_daemon.cycle import calibration_file
    from zzrange_daemon.cycle.calibration import check_distance
    from zzrange_daemon.cycle.setup import load_table
    from zzrange_daemon.settings.loader import load_settings
    from zzrange_daemon.station.session import Session

    check_distance(distance_m)
    settings = load_settings(config, overrides)
    path = calibration_file.calibration_path(settings)
    calibration_file.prepare(path)
    table = load_table(settings)
    with interrupts.held(), closing(Session(settings, table)) as session:
        summaries = []
        for cycle in range(cycles):
            summaries.append(session.measure())
            flags = [flag for flag in summaries[-1].flags if not flag.startswith("calibration")]
            verdict = "valid" if summaries[-1].valid else "not valid"
            click.echo(", ".join([f"cycle {cycle + 1} of {cycles}: {verdict}", *flags]), err=True)
        calibration = session.station.calibrate(distance_m, summaries)
        radio = " ".join(calibration.rig.serials)
        offset = f"{calibration.offset_s * 1e9:.3f} ± {calibration.offset_std_error_s * 1e9:.3f} ns"
        click.echo(f"calibrated {radio}: the radios add {offset}; stored in {path}")
