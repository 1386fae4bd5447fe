"""A server of one's own, as a child process."""

from __future__ import annotations

import atexit
import json
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ._client import Client
from ._errors import InterndError

_POLL_SECONDS = 0.01

# A socket's whole path must fit in about 100 bytes.
_MAX_TEMPORARY_PATH = 60

_running: set[_Child] = set()


def _program() -> list[str]:
    given = os.environ.get("INTERND_BIN")
    if given and given.endswith(".js") and Path(given).is_file():
        return [shutil.which("node") or "node", given]
    found = shutil.which(given or "internd")
    if found is None:
        where = f"at {given}, which INTERND_BIN names" if given else "on the path"
        raise InterndError(
            "PROGRAM_NOT_FOUND",
            f"There is no internd program {where}. It needs Node 20.20 or later: in a clone of "
            "internd, run `npm install --global .`, or set INTERND_BIN to where it is.",
        )
    return [found]


class _Child:
    """It stops when its standard input ends, which only this process keeps open."""

    def __init__(self, directory: str, flags: Sequence[str]) -> None:
        command = [*_program(), "serve", "--exit-with-stdin", f"--data-dir={directory}", *flags]
        is_short = sys.platform == "win32" or len(tempfile.gettempdir()) <= _MAX_TEMPORARY_PATH
        self.folder = Path(tempfile.mkdtemp(prefix="internd-", dir=None if is_short else "/tmp"))
        self.token = secrets.token_hex(24)
        command.append("--port=0" if sys.platform == "win32" else f"--socket={self.folder}/s")
        # Settings that are meant for some other server stay out. Other users can read arguments.
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith("INTERND_")
        }
        self.log = self.folder / "log"
        with self.log.open("wb") as log:
            # In a session of its own, it outlives a Ctrl-C that only interrupts a notebook's cell.
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env={**environment, "INTERND_TOKEN": self.token},
                start_new_session=True,
            )
        _running.add(self)

    def url(self) -> str:
        """Waits until it is ready."""
        while True:
            has_ended = self.process.poll() is not None
            lines = self.log.read_text("utf-8", "replace").split("\n")[:-1]
            if has_ended:
                message = " ".join(line for line in lines if not line.startswith("{"))
                code = "STORE_IN_USE" if "Another internd" in message else "CONNECTION_FAILED"
                raise InterndError(code, message or "internd ended before it was ready.")
            for line in lines:
                if line.startswith("{") and "is ready at" in line:
                    return str(json.loads(line)["url"])
            time.sleep(_POLL_SECONDS)

    def let_go(self) -> None:
        _running.discard(self)
        if self.process.stdin is not None:
            self.process.stdin.close()

    def stop(self) -> None:
        if self in _running:
            self.let_go()
            self.process.wait()
            shutil.rmtree(self.folder, ignore_errors=True)


def _stop_all() -> None:
    for child in list(_running):
        child.stop()


def _let_all_go() -> None:
    for child in list(_running):
        child.let_go()


atexit.register(_stop_all)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_all_go)


class _Owner(Client):
    _child: _Child | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_child": None}

    def close(self) -> None:
        """Stops the server too, unless this is a forked or pickled copy."""
        super().close()
        if self._child is not None:
            self._child.stop()


def open(
    directory: str | os.PathLike[str],
    *,
    namespace: str = "default",
    flags: Sequence[str] = (),
    **options: Any,
) -> Client:
    """
    Opens a data directory, which is made if need be, as is the namespace. It starts `internd serve`
    with `flags` as a child that only this user can reach, and that ends with `close` or with this
    process. The `options` are those of `Client`.
    """
    child = _Child(os.path.abspath(os.path.expanduser(directory)), flags)
    try:
        client = _Owner(child.url(), namespace=namespace, token=child.token, **options)
        client.create_namespace()
    except BaseException:
        child.stop()
        raise
    client._child = child
    return client
