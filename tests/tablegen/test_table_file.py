import os
import pickle
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.tablegen import oracle
from tests.tablegen.command import VERSION_1
from zzrange_common.errors import InputError
from zzrange_tablegen import read_table

BYTES = VERSION_1.read_bytes()
# Most of the file is padding, where damage does nothing.
USED = np.flatnonzero(np.convolve(np.frombuffer(BYTES, np.uint8), np.ones(9), "same")).tolist()


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "damaged.h5"


def contents(table):
    rows = {
        key: {name: np.asarray(value).tolist() for name, value in vars(rows).items()}
        for key, rows in table.rows.items()
    }
    band = (table.snr_db, table.usable, table.power_cap)
    return table.subcarriers, table.prior_samples, [values.tolist() for values in band], rows


def test_a_version_1_table_still_reads():
    table = pickle.loads(pickle.dumps(read_table(str(VERSION_1))))
    assert (table.subcarriers, table.prior_samples, table.snr_db.tolist()) == (16, 4, [0, 10])
    assert table.power_cap.tolist() == [0.4] * 16
    np.testing.assert_allclose(table.uniform_power, ~np.isin(oracle.offsets(16), [0, -8]) / 14)
    assert [rows.pilot_count for rows in table.rows.values()] == [None, None, 4]
    for rows in table.rows.values():
        assert rows.zzb_samples2[0] == pytest.approx(oracle.zzb(rows.power[0], 0, 4, "noncoherent"), rel=1e-6)


def test_a_table_written_by_other_software_reads(tmp_path):
    with h5py.File(VERSION_1) as source, h5py.File(tmp_path / "plain.h5", "w") as file:
        file.attrs.update(
            format=np.bytes_("zzrange-table"), format_version=[1.0], subcarriers=16.0, prior_samples=4
        )
        file.attrs["added_later"] = file["notes"] = "ignored"
        for name in ("snr_db", "usable", "power_cap"):
            file[name] = source[name][()].astype(np.float32)
        for name, dataset in source["noncoherent/convex"].items():
            file[f"noncoherent/convex/{name}"] = dataset[()].astype(np.float32)
    assert list(read_table(tmp_path / "plain.h5").rows) == [("noncoherent", "convex")]


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(USED), st.integers(0, 255), min_size=1, max_size=3))
@example({BYTES.index(b"GCOL") + 24: 200})
def test_a_corrupted_table_is_refused_or_reads_unchanged(scratch, damage):
    data = bytearray(BYTES)
    for position, value in damage.items():
        data[position] = value
    scratch.write_bytes(data)
    try:
        table = read_table(scratch)
    except InputError as error:
        assert str(scratch) in str(error)
    else:
        assert contents(table) == contents(read_table(VERSION_1))


@settings(max_examples=300)
@given(st.integers(0, len(BYTES) - 1))
def test_a_truncated_table_is_refused(scratch, length):
    scratch.write_bytes(BYTES[:length])
    with pytest.raises(InputError, match=r"truncated|not an HDF5 file"):
        read_table(scratch)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("@format_version", 2, "format_version 2, newer .* upgrade"),
        ("@format", "other", "format is 'other'"),
        ("@subcarriers", 10**9, "subcarriers is 1000000000"),
        ("@prior_samples", np.nan, "prior_samples is nan"),
        ("snr_db", [10, 0], "does not ascend"),
        ("snr_db", np.arange(500), "500 values"),
        ("usable", np.full(16, 2), "other than 0 and 1"),
        ("power_cap", np.full(16, 0.01), "sums to 0.14"),
        ("power_cap", np.full(16, 0.1), "convex/power breaks the mask or the cap at 0 dB"),
        ("noncoherent", None, "no allocations"),
        ("noncoherent/convex/power", None, "no dataset /noncoherent/convex/power"),
        ("noncoherent/convex/power", np.zeros((2, 16)), "does not sum to 1"),
        ("noncoherent/convex/power", np.zeros((16, 2)), r"shape \(16, 2\)"),
        ("noncoherent/convex/zzb_samples2", [1, np.nan], "not a positive number at 10 dB"),
        ("noncoherent/convex/zzb_samples2", [b"a", b"b"], "plain real numbers"),
        ("noncoherent/convex", h5py.ExternalLink(VERSION_1, "/noncoherent/convex"), "no group|damaged"),
        ("noncoherent/integer@pilot_count", 5, "not 5 equal pilots"),
    ],
)
def test_a_table_with_wrong_contents_is_refused_with_the_reason(tmp_path, name, value, words):
    path = shutil.copy(VERSION_1, tmp_path)
    with h5py.File(path, "r+") as file:
        group, is_attribute, attribute = name.partition("@")
        if is_attribute:
            file[group or "/"].attrs[attribute] = value
        else:
            del file[name]
            if value is not None:
                file[name] = value
    with pytest.raises(InputError, match=words):
        read_table(path)


def test_what_is_not_a_table_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(1 << 30)
    for name, words in {
        "absent": "No such file",
        ".": "regular file",
        "pipe": "regular file",
        "huge": "MiB",
    }.items():
        with pytest.raises(InputError, match=words):
            read_table(tmp_path / name)


def test_reading_a_table_and_its_bounds_loads_no_solver():
    code = "import sys, zzrange_tablegen as z; z.read_table(); z.zzb; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "zzrange_tablegen.bounds" in loaded
    assert not {"zzrange_tablegen.solvers", "scipy.optimize", "scipy.stats", "matplotlib"} & set(loaded)
