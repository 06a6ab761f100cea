"""Running the real `zzrange-tablegen`."""

import subprocess
import sys
from pathlib import Path

TABLEGEN = Path(sys.executable).with_name("zzrange-tablegen")
VERSION_1 = Path(__file__).with_name("fixtures") / "version1.h5"


def tablegen(*arguments, timeout_s=300, **options):
    command = [TABLEGEN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, check=False, **options)


def assert_refused(result, *words):
    assert result.returncode == 2, result.stderr
    assert len(result.stderr.splitlines()) == 1, result.stderr
    assert all(word in result.stderr for word in words), result.stderr
