"""What is caught before UHD is loaded. None of this needs UHD, or sends a packet."""

import importlib.util
import shutil
import subprocess
import sys

import numpy as np
import pytest

from zzrange_common.errors import InputError
from zzrange_daemon.radios.usrp.buffers import socket_buffer_advice
from zzrange_daemon.radios.usrp.claim import claim
from zzrange_daemon.radios.usrp.driver import load_uhd
from zzrange_daemon.settings.loader import load_settings

ONE, OTHER = "type=usrp2,addr=127.0.0.2", "type=usrp2,addr=127.0.0.3"


def radio(**changes):
    keys = {"driver": "uhd", "tx_args": ONE, "rx_args": ONE, "center_frequency_hz": 2.5e9} | changes
    return load_settings(
        None, [f"radio.{key}={value}" for key, value in keys.items() if value is not None]
    ).radio


@pytest.mark.parametrize("key", ["tx_args", "rx_args"])
@pytest.mark.parametrize(
    "args",
    [
        None,
        "type=usrp2",
        "addr=",
        "addr=,serial=31A4F7C",
        "127.0.0.2",
        "adr=127.0.0.2",
        "addr=127.0.0.255",
        "addr=0.0.0.0",
        "addr=127.0.2",
        "addr=127.0.0.2 127.0.0.3",
        "type=usrp2 addr=127.0.0.2",
        "addr0=127.0.0.2,addr1=127.0.0.3",
    ],
)
def test_arguments_that_leave_uhd_to_guess_are_refused(key, args):
    with pytest.raises(InputError, match=f'^radio.{key} = "{args or ""}" .*; '):
        radio(**{key: args})


@pytest.mark.parametrize("args", [ONE, "serial=31A4F7C", "resource=RIO0", "name=left", " addr = localhost ,"])
def test_a_radio_may_be_named_in_any_of_uhds_ways(args):
    assert radio(tx_args=args, rx_args=args).one_radio()


def test_the_order_of_arguments_does_not_make_two_radios():
    assert radio(rx_args="addr=127.0.0.2, type=usrp2").one_radio()


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"center_frequency_hz": None}, "needs radio.center_frequency_hz"),
        ({"rx_args": "addr=127.0.0.2"}, "one radio in two ways"),
        ({"rx_args": OTHER, "clock_source": "internal"}, 'radio.clock_source = "internal" .* drift'),
        ({"rx_args": OTHER, "time_source": "none"}, 'radio.time_source = "none" .* drift'),
    ],
)
def test_a_set_up_that_cannot_range_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        radio(**changes)


@pytest.mark.parametrize(
    ("changes", "sources"),
    [
        ({}, ("internal", "internal")),
        ({"clock_source": "external"}, ("external", "internal")),
        ({"rx_args": OTHER}, ("external", "external")),
        ({"rx_args": OTHER, "clock_source": "mimo"}, ("mimo", "mimo")),
        ({"rx_args": OTHER, "time_source": "gpsdo"}, ("gpsdo", "gpsdo")),
        ({"rx_args": OTHER, "time_source": "_external_"}, ("external", "_external_")),
    ],
)
def test_clock_and_time_sources_default_to_what_suits_the_set_up(changes, sources):
    assert radio(**changes).sources() == sources


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """An empty package that is found in place of UHD's."""
    package = tmp_path / "uhd"
    package.mkdir()
    (package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "uhd", None)  # so that the test's end restores what is there now
    del sys.modules["uhd"]
    return package


def test_under_numpy_2_only_an_extension_built_for_it_is_loaded(stand_in, monkeypatch):
    """SciPy's extension stands in for UHD's: it was built for the NumPy that is installed beside it."""
    shutil.copy(importlib.util.find_spec("scipy.ndimage._nd_image").origin, stand_in / "libpyuhd.so")
    if np.__version__.startswith("1.24."):  # Later wheels are built to suit both.
        monkeypatch.setattr(np, "__version__", "2.0.0")
        with pytest.raises(InputError, match=r"built for NumPy 1 .* NumPy 2.0.0; .*numpy<2"):
            load_uhd()
        assert "uhd" not in sys.modules
    else:
        assert load_uhd().__file__ == str(stand_in / "__init__.py")


def test_a_uhd_that_does_not_load_is_one_line_with_the_way_out(stand_in):
    (stand_in / "__init__.py").write_text(
        "raise ImportError('libuhd.so.4.3.0: cannot open shared object file')"
    )
    with pytest.raises(InputError, match=r"libuhd.so.4.3.0.*python3-uhd"):
        load_uhd()


def test_a_missing_uhd_is_one_line_with_the_way_out(monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", None)
    with pytest.raises(InputError, match=r"no uhd module.*python3-uhd.*--system-site-packages"):
        load_uhd()


def test_a_claim_names_its_holder_and_dies_with_it(tmp_path):
    name = f"name={tmp_path}"
    script = f"from {claim.__module__} import claim; held = claim({name!r}); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match=rf"in use .*pid {holder.pid}\b"):
            claim(name)
        holder.kill()
    claim(name).close()


@pytest.mark.parametrize(
    ("rmem_max", "rate_hz", "command"),
    [(212_992, 3.125e6, "net.core.rmem_max=2500000`"), (4_194_304, 25e6, "net.core.rmem_max=20000000`")],
)
def test_small_socket_buffers_get_the_command_that_mends_them(tmp_path, rmem_max, rate_hz, command):
    (tmp_path / "wmem_max").write_text("1048576\n")
    (tmp_path / "rmem_max").write_text(f"{rmem_max}\n")
    assert socket_buffer_advice(rate_hz, tmp_path).endswith(f"sysctl -w {command}")
    (tmp_path / "rmem_max").write_text("50000000\n")
    assert socket_buffer_advice(rate_hz, tmp_path) is None
