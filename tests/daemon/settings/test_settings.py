import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.daemon.rig import assert_refused, settings_of, zzranged
from tests.paths import ROOT
from zzrange_common.errors import InputError
from zzrange_daemon.planning.tables import load_table
from zzrange_daemon.settings.loader import KEYS, change_settings, load_settings
from zzrange_tablegen.table import SHIPPED_TABLE

TEXT = 'node = "Zürich 屋上"\n\n[sim]\nsnr_db = 6 # clear\n[[sim.echoes]]\ndelay_s = 1e-6\ngain_db = -3\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_saved_anywhere_read_alike(tmp_path, encoding, newline):
    (path := tmp_path / "a.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    loaded = load_settings(path)
    assert (loaded.node, loaded.sim.snr_db, loaded.sim.echoes[0].gain_db) == ("Zürich 屋上", 6, -3)


def test_overrides_win_and_text_stays_text(tmp_path, monkeypatch):
    (path := tmp_path / "a.toml").write_text(TEXT + '[table]\npath = "lab.h5"', "utf-8")
    monkeypatch.chdir("/")
    loaded = load_settings(path, ["node=007", "sim.snr_db = -.5", "sim.paced=false", "record.directory=1e3"])
    assert (loaded.node, loaded.sim.snr_db, loaded.sim.paced) == ("007", -0.5, False)
    assert (loaded.table.path, loaded.record.directory) == (tmp_path / "lab.h5", Path("/1e3"))
    keys = load_settings(path, ["publish.key_file=k", 'publish.client_key_files=["a", "b"]']).publish
    assert keys.client_key_files == (Path("/a"), Path("/b"))
    changed = change_settings(loaded, {"radio.tx_gain_db": 9})
    assert (changed.radio.tx_gain_db, changed.sim, changed.table) == (9, loaded.sim, loaded.table)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[sim]\nsnr_bd = 3", 'unknown setting "sim.snr_bd"; did you mean sim.snr_db?'),
        ("[raido]\ndriver = 'sim'", "did you mean radio.driver?"),
        ("family = 'convex'", "did you mean ranging.family?"),
        (
            "ranging.family = 'convx'",
            "ranging.family = \"convx\": should be 'convex', 'integer' or 'uniform'",
        ),
        (
            "radio.tx_gain_db = '6 dB'",
            'radio.tx_gain_db = "6 dB": should be a number, without quotes or units',
        ),
        ("sim.snr_db = nan", "sim.snr_db = NaN: should be a finite number"),
        ("ranging.toa_symbols = true", "ranging.toa_symbols = true: should be a whole number"),
        ("ranging.toa_symbols = 50", "raise it to 52 or more"),
        ("sim.echoes = [{gain_db = 1}]", "sim.echoes[0].delay_s is missing"),
        ("sim.echoes = [{delay = 1, gain_db = 1}]", "an echo has delay_s, gain_db, phase_rad"),
        ("sim = 3", "sim = 3: should be a table"),
        ("node = lab", "line 1"),
        ("node =\xa0'lab'", "no-break spaces"),
        ("node = “lab”", "straight quotes"),
        ('table.path = "C:\\Users\\lab.h5"', "single quotes"),
        ("#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, words):
    (path := tmp_path / "lab.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"lab.toml.*{re.escape(words)}"):
        load_settings(path)


def test_numbers_may_be_written_as_people_write_them():
    loaded = load_settings(None, ["record.max_bytes=1e9", "sim.snr_db=−6", "waveform.fft_size=256.0"])
    assert (loaded.record.max_bytes, loaded.sim.snr_db, loaded.waveform.fft_size) == (10**9, -6, 256)


def test_check_finds_keys_and_folders_that_the_daemon_could_not_use(tmp_path):
    (tmp_path / "file").touch()
    result = zzranged(
        "check", changes={"publish.key_file": "no.key", "record.directory": tmp_path / "file/a"}
    )
    assert (result.returncode, "no.key" in result.stderr, "record.directory" in result.stderr) == (
        2,
        True,
        True,
    )


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('\nnode = "Zürich"'.encode("cp1252"))
    with pytest.raises(InputError, match="line 2: not UTF-8"):
        load_settings(path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"waveform.prefix_samples": 63}, "prefix_samples = 63 is shorter than the prior.*raise it to 64"),
        ({"waveform.prefix_samples": 257}, "longer than waveform.fft_size"),
        ({"waveform.fft_size": 32}, "too small for the 64 subcarriers"),
        ({"waveform.offset_bins": 97}, "bins 65 to 128, too wide"),
        ({"waveform.fft_size": 4096, "waveform.prefix_samples": 1024, "ranging.snr_symbols": 2000}, "limit"),
    ],
)
def test_settings_must_fit_the_table(changes, words):
    with pytest.raises(InputError, match=words):
        load_table(settings_of(changes))


def test_the_command_refuses_bad_input_in_one_line(tmp_path):
    (cut := tmp_path / "cut.h5").write_bytes(SHIPPED_TABLE.read_bytes()[:5000])
    sockets = {name + ".endpoint": f"ipc://{tmp_path}/{name[0]}" for name in ("publish", "control")}
    for arguments, word in [
        (["--set", "sim.snr=1"], "sim.snr_db"),
        (["--set", "snr"], "KEY=VALUE"),
        (["--config", tmp_path / "none.toml"], "none.toml"),
        (["--cycles", "0"], "--cycles"),
        (["--set", f"table.path={cut}"], "cut.h5"),
    ]:
        result = zzranged("run", *arguments, changes=sockets)
        assert_refused(result, word)
        assert result.stderr.count("\n") == 1


def test_every_setting_is_documented():
    page = (ROOT / "docs/settings.md").read_text("utf-8")
    assert set(re.findall(r"^\| `([a-z_.0-9]+)` \|", page, re.MULTILINE)) == set(KEYS)


VALUES = st.one_of(
    st.text(),
    st.integers().map(str),
    st.floats().map(str),
    st.sampled_from(["[]", "[{}]", "true", "~x", "1979-05-27"]),
)


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(sorted(KEYS)) | st.text(), VALUES, max_size=3), st.binary(max_size=20))
def test_any_input_gives_settings_or_a_clear_error(tmp_path_factory, pairs, junk):
    lines = [f"{key}={value}" for key, value in pairs.items()]
    (path := tmp_path_factory.getbasetemp() / "fuzz.toml").write_bytes("\n".join(lines).encode() + junk[15:])
    for config, overrides in ((path, []), (None, lines)):
        try:
            loaded = load_settings(config, overrides)
        except InputError as error:
            assert len(str(error)) > 20
        else:
            assert change_settings(loaded, {}) == loaded
