"""How a client with no endpoint finds a daemon."""

import pytest

from tests.daemon.harness import Daemon
from zzrange_protocol import ControlClient, endpoints


def test_the_only_daemon_is_found_and_two_are_listed(tmp_path, monkeypatch):
    first = Daemon({"control.endpoint": None, "node": "first"})
    # Look only where our own daemons are.
    monkeypatch.setattr(endpoints, "_SERVICE_FOLDER", tmp_path / "absent")
    monkeypatch.setattr(endpoints, "_own_folders", lambda: [first.folder])
    client = ControlClient(timeout_s=60)
    with pytest.raises(RuntimeError, match="no daemon is running"):
        ControlClient(timeout_s=0.1).status()
    with first:
        assert client.status()[0].node == "first"  # It is still starting, and is waited for.
        first.state("ranging")
        with Daemon({"control.endpoint": None}, env={"RUNTIME_DIRECTORY": str(first.folder)}) as second:
            second.state("ranging")
            with pytest.raises(ValueError, match=r"several daemons.*ipc://.*ipc://"):
                client.pause()
        monkeypatch.setattr(endpoints, "_SERVICE_FOLDER", first.folder)
        monkeypatch.setattr(endpoints, "_own_folders", list)
        assert client.status()[0].state == "ranging"  # The killed one has left its socket file.


def test_a_folder_that_others_can_write_in_is_not_used(tmp_path, monkeypatch):
    tmp_path.chmod(0o777)
    monkeypatch.setattr(endpoints, "_own_folders", lambda: [tmp_path])
    with pytest.raises(ValueError, match="not a private folder"):
        endpoints.default_control_endpoint("tcp://127.0.0.1:5556")
