import os
import pickle
import subprocess
import sys
import time

import pytest
from conftest import PROGRAM, serving

import internd


@pytest.fixture(autouse=True)
def program(monkeypatch):
    monkeypatch.setenv("INTERND_BIN", str(PROGRAM))


def test_copies_keep_working_and_do_not_end_the_child(tmp_path):
    with internd.open(tmp_path, namespace="users") as store:
        with pickle.loads(pickle.dumps(store)) as copy:
            assert copy.intern("a") == 0
        if (fork := os.fork()) == 0:
            status = store.intern("b")
            store.close()
            os._exit(status)
        assert os.waitstatus_to_exitcode(os.waitpid(fork, 0)[1]) == 1
        assert store.intern("c") == 2
        with pytest.raises(internd.InterndError, match="Another internd is using"):
            internd.open(tmp_path)
    with internd.open(tmp_path, namespace="users") as store:
        assert store.lookup("c") == 2


def test_the_child_ends_with_a_parent_that_is_killed(tmp_path):
    script = f"import internd, os; (s := internd.open({str(tmp_path)!r})).intern('a'); os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -9
    deadline = time.monotonic() + 30
    while list(tmp_path.glob("*.sock")) and time.monotonic() < deadline:
        time.sleep(0.05)
    with internd.open(tmp_path) as store:
        assert store.lookup("a") == 0


def test_a_missing_program_is_explained(tmp_path, monkeypatch):
    monkeypatch.delenv("INTERND_BIN")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(internd.InterndError, match="npm install"):
        internd.open(tmp_path)


def test_tls_is_checked_both_ways(tmp_path):
    cert, key = tmp_path / "cert", tmp_path / "key"
    make = (
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=a -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([*make.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    with serving(
        "--ephemeral", "--tls-cert", cert, "--tls-key", key, "--tls-client-ca", cert
    ) as url:
        client = internd.Client(url, ca=cert, cert=cert, key=key)
        assert pickle.loads(pickle.dumps(client)).intern("a") == 0
        for partial in ({"ca": cert}, {"cert": cert, "key": key}):
            with pytest.raises(internd.InterndError, match="connection"):
                internd.Client(url, retries=0, **partial).intern("a")
