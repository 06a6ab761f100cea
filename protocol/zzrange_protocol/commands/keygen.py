"""`zzrange keygen`."""

from pathlib import Path

import click

from zzrange_common.command import FILE
from zzrange_common.text import printable


@click.command()
@click.argument("name", type=FILE)
def keygen(name: Path) -> None:
    """Make a CURVE key pair.

    Hand out NAME.key, and keep NAME.key_secret.
    """
    from zzrange_protocol.keys import write_key_pair

    public, secret = write_key_pair(name.with_suffix("") if name.suffix == ".key" else name)
    click.echo(printable(f"public key: {public}"))
    click.echo(printable(f"secret key: {secret}"))
