import itertools
import json

import pytest

from tests.paths import VERSION_1
from zzrange_daemon.calibration.entries import Calibration, Calibrations
from zzrange_daemon.calibration.offsets import offset_of

TX_S = {"a": 1.0e-6, "b": 1.1e-6, "c": 1.7e-6, "d": 2.9e-6}
RX_S = {"a": 3.0e-6, "b": 3.3e-6, "c": 4.1e-6, "d": 5.9e-6}
ENTRY = json.loads((VERSION_1 / "calibration.json").read_text())["calibrations"][0]


def measured(tx, rx, **rig):
    rig = ENTRY["rig"] | {"serials": list(dict.fromkeys([tx, rx]))} | rig
    figures = {"offset_s": TX_S[tx] + RX_S[rx], "offset_std_error_s": 1e-10}
    return Calibration.model_validate(ENTRY | figures | {"rig": rig})


def test_seven_calibrations_give_all_sixteen_pairs_of_four_radios():
    pairs = [("a", rx) for rx in "abcd"] + [(tx, "a") for tx in "bcd"]
    known = Calibrations(calibrations=[measured(*pair) for pair in pairs])
    for tx, rx in itertools.product("abcd", repeat=2):
        offset, own = offset_of(known, measured(tx, rx).rig), (tx, rx) in pairs
        assert offset.offset_s == pytest.approx(TX_S[tx] + RX_S[rx], abs=1e-15)
        assert offset.std_error_s == pytest.approx(1e-10 * (1 if own else 3**0.5), abs=1e-15)
        assert (offset.sync_id is not None) == own


def test_a_chain_with_a_gap_or_with_other_settings_gives_nothing():
    chain = [measured("a", "c"), measured("d", "b")]
    for link in ([], [measured("d", "c", sample_rate_hz=1e6)], [measured("c", "d")]):
        assert offset_of(Calibrations(calibrations=chain + link), measured("a", "b").rig) is None
