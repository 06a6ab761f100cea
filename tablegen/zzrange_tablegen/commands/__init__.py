"""The `zzrange-tablegen` command. Its modules only parse and print, and import the rest when they run."""

from typing import NoReturn

import click

from zzrange_common import command
from zzrange_tablegen.commands.build import build
from zzrange_tablegen.commands.reports import export, plot, show, verify


@click.group(
    commands=[build, show, verify, plot, export], context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(package_name="zzrange")
def tablegen() -> None:
    """Design OFDM ranging pilots that minimise the Ziv-Zakai bound (ZZB), and inspect tables of them."""


def main() -> NoReturn:
    command.run(tablegen, "zzrange-tablegen")
