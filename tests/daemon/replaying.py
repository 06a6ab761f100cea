import itertools
from contextlib import closing, suppress

from tests.daemon.rig import settings_of
from zzrange_daemon.cycle.ranger import EndOfRecording
from zzrange_daemon.recordings.replay import Replay
from zzrange_daemon.recordings.request import ReplayRequest


def replayed(path, listener=None, changes=(), **options):
    summaries = []
    with (
        closing(Replay(ReplayRequest((path,), **options), settings_of(changes))) as replay,
        suppress(EndOfRecording),
    ):
        for number in itertools.count():
            summaries.append(replay.measure(number, listener))
    return summaries
