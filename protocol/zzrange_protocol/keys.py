"""CURVE key files, in the certificate format that ZeroMQ's own libraries read."""

import re
import struct
from pathlib import Path

import zmq
from zmq.utils import z85

from zzrange_common.errors import InputError
from zzrange_common.files import check_writable, replacing
from zzrange_common.text import read_text

_MAX_FILE_BYTES = 65536


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Make STEM.key, to hand out, and STEM.key_secret, which only its owner can read."""
    public_path, secret_path = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in (public_path, secret_path):
        check_writable(path)
        if path.exists():
            raise InputError(f"{path} exists, and a key is never overwritten; choose another name")
    public, secret = zmq.curve_keypair()
    certificate = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    with replacing(public_path) as public_file, replacing(secret_path, 0o600) as secret_file:
        secret_file.write_text(f'{certificate}    secret-key = "{secret.decode()}"\n')
        public_file.write_text(certificate)
    return public_path, secret_path


def read_public_key(path: Path) -> bytes:
    """40 characters of Z85."""
    return _read(path, "public", ".key")


def read_secret_key(path: Path) -> bytes:
    """40 characters of Z85."""
    key = _read(path, "secret", ".key_secret")
    if path.stat().st_mode & 0o007:
        raise InputError(f"{path} holds a secret key but is open to every user; run chmod o= on it")
    return key


def _read(path: Path, part: str, suffix: str) -> bytes:
    pattern = rf"""^[ \t]*{part}-key[ \t]*=[ \t]*["']?([!#-&(-~]{{40}})["']?[ \t]*$"""
    if match := re.search(pattern, read_text(path, _MAX_FILE_BYTES), re.MULTILINE):
        try:
            z85.decode(key := match[1].encode())
        except (KeyError, ValueError, struct.error):
            pass
        else:
            return key
    raise InputError(f"{path} holds no {part} key; name a {suffix} file from 'zzrange keygen'")
