"""One process at a time on a radio. UHD lets a second one open an N200, which breaks the first."""

import errno
import hashlib
import socket
import struct

from zzrange_common.errors import InputError

_CREDENTIALS = struct.Struct("iII")  # process, user, group


def claim(name: str) -> socket.socket:
    """Hold the radio called `name` until the socket is closed or this process ends.

    An abstract socket has no file, so it needs no permission, shows through PrivateTmp and never goes stale.
    """
    address = "\0zzrange-radio-" + hashlib.sha256(name.encode()).hexdigest()[:32]
    holder = socket.socket(socket.AF_UNIX)
    try:
        holder.bind(address)
        holder.listen()
    except OSError as error:
        holder.close()
        if error.errno != errno.EADDRINUSE:
            raise
        raise InputError(
            f'the radio "{name}" is in use by {_describe_holder(address)}; '
            "stop that one first, or reach it with `zzrange status` and `zzrange ctl`"
        ) from None
    return holder


def _describe_holder(address: str) -> str:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        probe.connect_ex(address)
        pid = _CREDENTIALS.unpack(probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))[
            0
        ]
    return "another zzrange process" + (f" (pid {pid})" if pid else "")
