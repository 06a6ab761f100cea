"""Requests to a real daemon."""

import json
import random
import stat
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import msgpack
import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from tests.daemon.harness import ENDLESS_CYCLE, Daemon, eventually, free_port
from tests.daemon.service import rigged
from zzrange_protocol import Subscriber, Toa


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    config = tmp_path_factory.mktemp("settings") / "zzrange.toml"
    config.touch()
    with Daemon({"metrics.port": free_port(), "sim.snr_db": None}, config=config) as daemon:
        daemon.config = config
        yield daemon


@pytest.fixture
def daemon(running):
    running.config.write_text("sim.snr_db = 6")
    running.control.reload()
    running.control.resume()
    running.valid_summary()
    return running


def test_only_the_owner_can_reach_the_socket(daemon):
    assert stat.S_IMODE((daemon.folder / "control").stat().st_mode) == 0o600


def test_status_is_healthy_until_the_signal_is_lost(daemon):
    result = daemon.zzrange("status", "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["state"], report["healthy"]) == (0, "ranging", True)
    daemon.config.write_text("sim.snr_db = -100")
    daemon.control.reload()
    assert daemon.zzrange("ctl", "measure").returncode == 1
    result = daemon.zzrange("status")
    assert (result.returncode, "INVALID no_signal" in result.stdout) == (1, True)


def test_a_paused_daemon_measures_only_when_asked(daemon):
    assert daemon.zzrange("ctl", "pause").returncode == 0
    count = daemon.counters()["cycles"]
    assert daemon.control.measure().seq == count
    daemon.control.reload()
    status, _ = daemon.control.status()
    assert (status.state, status.counters["cycles"]) == ("paused", count + 1)
    assert daemon.zzrange("ctl", "resume").returncode == 0
    assert daemon.valid_summary().seq > count


def test_a_setting_changes_the_next_cycle_and_lasts_until_a_reload(daemon):
    assert daemon.zzrange("ctl", "set", "--family", "uniform", "--tx-gain-db", "12").returncode == 0
    summary = daemon.control.measure()
    assert (summary.family, summary.snr_db) == ("uniform", pytest.approx(12, abs=0.5))
    daemon.control.reload()
    assert daemon.control.measure().snr_db == pytest.approx(6, abs=0.5)


@pytest.mark.parametrize(("family", "gain_db"), [("uniform", 1000), ("triangular", 12)])
def test_a_request_with_one_bad_part_changes_nothing(daemon, family, gain_db):
    with pytest.raises(ValueError, match=r"1000|triangular"):
        daemon.control.set(family=family, tx_gain_db=gain_db)
    summary = daemon.control.measure()
    assert (summary.family, summary.tx_gain_db) == ("convex", 6)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("sim.snr_db = = 20", "not valid TOML"),
        ("sim.snr_db = 20\nnode = 'other'", "restart to change it"),
        ("sim.snr_db = 20\nwaveform.prefix_samples = 2", "prefix_samples"),
    ],
)
def test_a_bad_settings_file_leaves_the_old_one_in_use(daemon, text, reason):
    daemon.config.write_text(text)
    with pytest.raises(ValueError, match=reason):
        daemon.control.reload()
    assert daemon.control.measure().snr_db == pytest.approx(6, abs=0.5)


def test_garbage_gets_an_error_and_disturbs_nothing(daemon):
    noise = random.Random(1)
    pause = {"command": "pause"}
    garbage = [[noise.randbytes(noise.randrange(200))] for _ in range(300)]
    garbage += [[msgpack.packb(pause), b"more"], [b"\x91" * 4000], [b"x" * 10_000_000]]
    garbage += [[msgpack.packb(pause | extra)] for extra in ({"x": 1}, {"version": 2}, {"pad": "x" * 5000})]
    faults = daemon.counters()["faults"]
    with zmq.Context() as context, context.socket(zmq.REQ) as client:
        client.rcvtimeo, client.linger = 60_000, 0
        client.connect(daemon.control_endpoint)
        for frames in garbage:
            client.send_multipart(frames)
            reply = msgpack.unpackb(client.recv())
            assert (reply["ok"], reply["error_kind"]) == (False, "input")
            assert len(reply["error"]) < 300
    assert daemon.valid_summary()
    assert daemon.counters()["faults"] == faults
    assert daemon.log().count("refused a control request") <= 2


def test_a_dealer_needs_no_empty_frame(daemon):
    with zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.rcvtimeo, client.linger = 60_000, 0
        client.connect(daemon.control_endpoint)
        client.send(msgpack.packb({"command": "status"}))
        assert msgpack.unpackb(client.recv())["status"]["state"] == "ranging"


def test_calibration_at_a_known_distance_gives_that_range(daemon):
    assert daemon.zzrange("ctl", "calibrate", "--distance-m", "100").returncode == 0
    summary = daemon.control.measure()
    assert (summary.range_m, summary.flags) == (pytest.approx(100, abs=2), ())


def test_metrics_give_the_state_the_counts_and_the_last_result(daemon):
    daemon.control.pause()
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{daemon.settings['metrics.port']}/metrics") as page:
        families = list(text_string_to_metric_families(page.read().decode()))
    values = {
        (each.name, *each.labels.values()): each.value for family in families for each in family.samples
    }
    assert (values["zzrange_state", "paused"], values["zzrange_state", "ranging"]) == (1, 0)
    assert values["zzrange_cycles_total",] == daemon.counters()["cycles"]
    assert values["zzrange_toa_seconds",] == pytest.approx(10.441e-6, abs=5e-9)


def test_pause_cuts_a_long_burst_short_and_a_waiting_caller_hears_of_a_stop():
    with Daemon(ENDLESS_CYCLE, command=rigged.COMMAND) as daemon, ThreadPoolExecutor() as pool:
        daemon.next(Toa)
        daemon.control.pause()
        assert rigged.events(daemon, "on", "off")[-1][0] == "off"
        assert daemon.counters()["cycles"] == 0
        waiting = pool.submit(daemon.control.calibrate, 100.0)
        eventually(lambda: len(rigged.events(daemon, "cycle")) == 2)
        daemon.control.pause()
        with pytest.raises(RuntimeError, match="pause has cancelled"):
            waiting.result()
        waiting = pool.submit(daemon.control.measure)
        eventually(lambda: len(rigged.events(daemon, "cycle")) == 3)
        daemon.process.terminate()
        with pytest.raises(RuntimeError, match="stopping"):
            waiting.result()


def test_a_daemon_tells_its_band_publishes_its_channel_and_learns_its_leakage():
    alone = {"profile": "wide", "sim.snr_db": -200, "sim.leakage_snr_db": 10, "sim.leakage_delay_s": 2e-7}
    with Daemon(alone) as daemon, Subscriber(daemon.endpoint, ["channel"]) as profiles:
        channel = profiles.receive(60)
        assert channel.delay_s[channel.power_db.index(0)] == pytest.approx(2e-7, abs=1e-8)
        assert "2491.719 to 2508.281 MHz" in daemon.log().splitlines()[0]
        daemon.control.calibrate_leakage(2)
        assert daemon.control.measure().flags == ("no_signal",)
