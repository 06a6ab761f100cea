import itertools
from contextlib import closing, suppress

from tests.daemon.rig import settings_of
from zzrange_daemon.recordings.request import ReplayRequest
from zzrange_daemon.station.ranger import EndOfRecording
from zzrange_daemon.station.replay import Replay


def replayed(path, listener=None, changes=(), **options):
    summaries = []
    with (
        closing(Replay(ReplayRequest((path,), **options), settings_of(changes))) as replay,
        suppress(EndOfRecording),
    ):
        for number in itertools.count():
            summaries.append(replay.measure(number, listener))
    return summaries
