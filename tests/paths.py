"""Where things are."""

import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
SHARED = ROOT.parent / "shared"  # real recordings and channels; tests that need them skip without
VERSION_1 = ROOT / "tests/daemon/version1"
