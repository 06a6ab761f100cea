"""A real command that gets a signal at a chosen line, where by chance one would rarely land."""

import importlib
import signal
import subprocess
import sys
from pathlib import Path


def ambushed(package, place, *arguments, number=signal.SIGINT, cwd=None):
    """Run a package's command. `place` lists the steps that lead there: "call save, return Path.touch"."""
    command = [sys.executable, "-P", Path(__file__), package, place, str(int(number)), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=cwd)


if __name__ == "__main__":
    package, place, number = sys.argv[1:4]
    del sys.argv[1:4]
    steps = [tuple(step.split()) for step in place.split(",")]

    def watch(frame, event, _):
        if (event, frame.f_code.co_qualname) == steps[0]:
            del steps[0]
        if not steps:
            sys.setprofile(None)
            signal.raise_signal(int(number))

    signal.signal(int(number), signal.SIG_DFL)  # Under nohup, SIGHUP comes to us ignored.
    main = importlib.import_module(f"{package}.commands").main
    sys.setprofile(watch)
    main()
