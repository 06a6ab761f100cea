import os
import stat

import pytest

from zzrange_common.errors import InputError
from zzrange_common.files import replacing
from zzrange_common.steps import parse_steps
from zzrange_common.text import printable


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_replaced_file_keeps_its_mode_and_its_link(tmp_path):
    (path := tmp_path / "a").write_text("old")
    path.chmod(0o640)
    (link := tmp_path / "link").symlink_to(path)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode), link.is_symlink()) == ("new", 0o640, True)


def test_only_regular_files_are_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    for path, words in ((pipe, "not a regular file"), (tmp_path / "no" / "a", "no folder")):
        with pytest.raises(InputError, match=words), replacing(path):
            pass


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("6:10:3", [6, 9]),
        ("2:−2:-2", [2, 0, -2]),
        ("3, -1", [3, -1]),
        ("5", [5]),
    ],
)
def test_steps_include_their_stop(text, values):
    assert parse_steps("--x", text, 10) == values


@pytest.mark.parametrize("text", ["", "1:2", "1:2:0", "2:1:1", "a,b", "nan", "0:1e308:1e-308", "0:10:1"])
def test_bad_steps_name_their_flag(text):
    with pytest.raises(InputError, match="--x"):
        parse_steps("--x", text, 10)


def test_control_characters_are_spelt_out():
    assert printable("é\x1b[2J\n") == "é\\x1b[2J\\n"
