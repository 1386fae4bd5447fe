"""
`internd serve` as a child process. The child stops when its standard input ends. This process holds
the other end, so the child never outlives it, even if it is killed.
"""

from __future__ import annotations

import atexit
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import IO, Any

import urllib3

from _internd_launcher import NotFoundError, find_program

from ._child_address import Address
from ._errors import InterndError
from ._pools import unix_pool

_POLL_SECONDS = 0.01
_PROBE_TIMEOUT_SECONDS = 1.0

# A stop writes checkpoints. A kill loses no id, but makes the next start slower.
_STOP_TIMEOUT_SECONDS = 120.0

_running: set[Child] = set()

# Held while a child is spawned, and across a fork: a fork must know of every descriptor it copies.
_spawning = threading.RLock()


def _fields_of(line: str) -> dict[str, Any]:
    """The fields of a line of JSON. Any other line has none."""
    with suppress(ValueError):
        if line.startswith("{"):
            return dict(json.loads(line))
    return {}


def _start_error(output: bytes, status: int) -> InterndError:
    lines = output.decode(errors="replace").splitlines()
    message = " ".join(line for line in lines if not _fields_of(line)).strip()
    codes = [_fields_of(line).get("code") for line in lines]
    # Earlier releases of the program print no code.
    is_in_use = "STORE_IN_USE" in codes or "Another internd is using" in message
    return InterndError(
        "STORE_IN_USE" if is_in_use else "CONNECTION_FAILED",
        message or f"internd ended with status {status} before it was ready.",
    )


def _answers_ready(socket_path: str) -> bool:
    try:
        is_ours = os.lstat(socket_path).st_uid == os.geteuid()
    except FileNotFoundError:
        return False
    if not is_ours:
        raise InterndError("CONNECTION_FAILED", f"Another user has taken {socket_path}.")
    with unix_pool(socket_path) as pool:
        try:
            answer = pool.request("GET", "/readyz", retries=False, timeout=_PROBE_TIMEOUT_SECONDS)
        except urllib3.exceptions.HTTPError:
            return False
    return answer.status == 200


def _working_directory() -> str | None:
    """The child shares ours, for paths in its flags, unless it is gone: Node's workers need one."""
    try:
        os.getcwd()
    except OSError:
        return os.sep
    return None


def _discard(output: IO[bytes]) -> None:
    with suppress(OSError, ValueError), output:
        while output.read(1 << 16):
            pass


class Child:
    """A server that is running and ready. Only the process that started it can stop it."""

    def __init__(self, directory: str, flags: Sequence[str]) -> None:
        self.directory = directory
        self._parent_pid = os.getpid()
        #: Our end of the child's standard input. On Windows that is `_process.stdin` instead.
        self._input: socket.socket | None = None
        self._address = Address.choose()
        flags, token = self._address.merged_with(flags)
        self.token = token or secrets.token_hex(24)
        try:
            self._spawn(
                [*find_program(), "serve", "--exit-with-stdin", f"--data-dir={directory}", *flags]
            )
        except NotFoundError as error:
            raise InterndError("PROGRAM_NOT_FOUND", str(error)) from None
        except OSError as error:
            raise InterndError("CONNECTION_FAILED", f"internd can't be run ({error}).") from error
        try:
            path = self._address.socket_path
            self.url = self._wait_for_port() if path is None else self._wait_for_socket(path)
        except BaseException:
            # A server that is still loading would not notice the end of its input until it is done.
            self._kill()
            self.stop()
            raise

    def stop(self) -> None:
        """Returns once the child has ended, and so has unlocked its directory."""
        if os.getpid() != self._parent_pid:
            return
        if self._input is not None:
            # Unlike a close, this ends the input even if a fork made by C code holds a copy of it.
            with suppress(OSError):
                self._input.shutdown(socket.SHUT_WR)
        self._close_input()
        try:
            self._process.wait(_STOP_TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            self._kill()
        _running.discard(self)
        self._address.remove()

    def disown(self) -> None:
        """In a fork, closes the copies of the descriptors, which would keep the child running."""
        self._close_input()
        self._output.close()
        # Popen would warn that the process was never waited for.
        self._process.returncode = 0

    def _spawn(self, command: list[str]) -> None:
        # Settings that are meant for some other server stay out. Other users can read arguments.
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith("INTERND_")
        }
        reads_log = self._address.socket_path is None
        with _spawning:
            self._input, theirs = (None, None) if sys.platform == "win32" else socket.socketpair()
            try:
                # In a session of its own, it outlives a Ctrl-C that only interrupts a notebook's cell.
                self._process = subprocess.Popen(
                    command,
                    bufsize=0,
                    stdin=subprocess.PIPE if theirs is None else theirs.fileno(),
                    stdout=subprocess.PIPE if reads_log else subprocess.DEVNULL,
                    stderr=subprocess.STDOUT if reads_log else subprocess.PIPE,
                    env={**environment, "INTERND_TOKEN": self.token},
                    cwd=_working_directory(),
                    start_new_session=True,
                )
            finally:
                if theirs is not None:
                    theirs.close()
            output = self._process.stdout or self._process.stderr
            assert output is not None
            self._output = output
            _running.add(self)

    def _wait_for_socket(self, path: str) -> str:
        """Asks the server itself whether it is ready. Its errors are read so that it can't block."""
        errors = b""
        with self._output:
            os.set_blocking(self._output.fileno(), False)
            while not _answers_ready(path):
                status = self._process.poll()
                errors += self._output.read() or b""
                if status is not None:
                    raise _start_error(errors, status)
                time.sleep(_POLL_SECONDS)
        return f"unix:{path}"

    def _wait_for_port(self) -> str:
        """Only the server's log tells which port the system gave it, in a field named "url"."""
        seen = b""
        for line in iter(self._output.readline, b""):
            if url := _fields_of(line.decode(errors="replace")).get("url"):
                threading.Thread(target=_discard, args=(self._output,), daemon=True).start()
                return str(url)
            seen += line
        self._output.close()
        raise _start_error(seen, self._process.wait())

    def _close_input(self) -> None:
        for end in (self._input, self._process.stdin):
            if end is not None:
                end.close()

    def _kill(self) -> None:
        if sys.platform == "win32":
            self._process.kill()
        elif self._process.poll() is None:
            # The whole group, since the program may be a script that started Node.
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()


def is_served(directory: str) -> bool:
    """Whether a child of this process has the directory."""
    real = os.path.realpath(directory)
    return any(os.path.realpath(child.directory) == real for child in _running.copy())


def _stop_all() -> None:
    for child in _running.copy():
        child.stop()


def _disown_all() -> None:
    while _running:
        _running.pop().disown()
    _spawning.release()


atexit.register(_stop_all)
if sys.platform != "win32":
    os.register_at_fork(
        before=_spawning.acquire, after_in_parent=_spawning.release, after_in_child=_disown_all
    )
