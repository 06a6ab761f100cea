"""The first release, taken from git."""

import subprocess

from tests.paths import ROOT

RELEASE = "5ff10f8"


def has_release():
    command = ["git", "-C", ROOT, "cat-file", "-e", f"{RELEASE}^{{commit}}"]
    return subprocess.run(command, capture_output=True).returncode == 0


def unpack_release(folder):
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
