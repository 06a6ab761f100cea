"""The form of an endpoint, and where control sockets are when nobody names one."""

import hashlib
import os
import re
import socket
import stat
import time
from pathlib import Path

from zzrange_common.errors import InputError, OperationError

DEFAULT_PUBLISH_ENDPOINT = "tcp://127.0.0.1:5556"

_SERVICE_FOLDER = Path("/run/zzrange")
_MAX_SOCKET_PATH_BYTES = 107
_TCP = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+(%[\w.-]+)?\]|[\w.-]+|\*):(?P<port>\d{1,5})", re.ASCII)


def check_endpoint(endpoint: str) -> str:
    """Refuse what ZeroMQ would misread: it takes port 70000 for 4464, for example."""
    if endpoint.startswith("ipc://") and endpoint.isprintable() and endpoint[6:7] not in ("", "*", "@"):
        if len(os.fsencode(endpoint[6:])) > _MAX_SOCKET_PATH_BYTES:
            raise InputError(f"a socket's path may have {_MAX_SOCKET_PATH_BYTES} bytes; choose a shorter one")
    elif not (match := _TCP.fullmatch(endpoint)) or not 0 < int(match["port"]) < 65536:
        raise InputError("write tcp://HOST:PORT with a port from 1 to 65535, or ipc://PATH")
    return endpoint


def socket_path(endpoint: str) -> Path | None:
    """The file of an ipc endpoint."""
    return Path(endpoint.removeprefix("ipc://")) if endpoint.startswith("ipc://") else None


def is_listening(path: Path) -> bool:
    """Tell a live socket from the file that a killed process left. May raise PermissionError."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(os.fsencode(path))
        except BlockingIOError:
            pass  # Its queue of connections is full.
        except PermissionError:
            raise
        except OSError:
            return False
    return True


def default_control_endpoint(publish_endpoint: str) -> str:
    """A socket in a private folder. It is named after the publish endpoint, which no two daemons share."""
    for folder in _own_folders():
        path = folder / _socket_name(publish_endpoint)
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
        except OSError:
            continue
        if _is_private(folder) and len(os.fsencode(path)) <= _MAX_SOCKET_PATH_BYTES:
            return f"ipc://{path}"
    raise InputError(f"{folder} is not a private folder of this user; remove it, or set control.endpoint")


def find_control_endpoint(timeout_s: float) -> str:
    """The only daemon in reach or, of several, the one that publishes on the default endpoint.

    One that is still starting has `timeout_s` to appear.
    """
    deadline = time.monotonic() + timeout_s
    while not (endpoint := _running_daemon()):
        if time.monotonic() > deadline:
            raise OperationError("no daemon is running here; start zzranged, or give its --endpoint")
        time.sleep(0.05)
    return endpoint


def _running_daemon() -> str | None:
    folders = [folder for folder in _own_folders() if _is_private(folder)]
    closed = _SERVICE_FOLDER.is_dir() and not os.access(_SERVICE_FOLDER, os.R_OK | os.X_OK)
    if not closed:
        folders.append(_SERVICE_FOLDER)
    paths = {path for folder in folders for path in folder.glob("control-*.sock")}
    live = sorted(path for path in paths if os.access(path, os.W_OK) and is_listening(path))
    usual = [path for path in live if path.name == _socket_name(DEFAULT_PUBLISH_ENDPOINT)]
    if len(usual or live) == 1:
        return f"ipc://{(usual or live)[0]}"
    if live:
        choices = ", ".join(f"ipc://{path}" for path in live)
        raise InputError(f"several daemons are running; choose one with --endpoint: {choices}")
    if closed:
        raise OperationError(f"no permission to reach the service in {_SERVICE_FOLDER}; use sudo")
    return None


def _own_folders() -> list[Path]:
    folders = []
    if service := os.environ.get("RUNTIME_DIRECTORY"):
        folders.append(Path(service.split(":")[0]))
    if session := os.environ.get("XDG_RUNTIME_DIR"):
        folders.append(Path(session, "zzrange"))
    return [*folders, Path(f"/tmp/zzrange-{os.geteuid()}")]


def _is_private(folder: Path) -> bool:
    try:
        status = folder.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o022


def _socket_name(publish_endpoint: str) -> str:
    if path := socket_path(publish_endpoint):
        return f"control-{hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:12]}.sock"
    address = publish_endpoint.removeprefix("tcp://").removeprefix("127.0.0.1:").replace("*", "any")
    return f"control-{re.sub(r'[^0-9A-Za-z.]+', '-', address)}.sock"
