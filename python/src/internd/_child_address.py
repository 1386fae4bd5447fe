"""Where the child of `open` listens: on a Unix socket if one can be made, or else on loopback."""

from __future__ import annotations

import os
import re
import secrets
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

# The system's directories come before TMPDIR, which a user may remove while the child runs.
_SOCKET_DIRECTORIES = ("/tmp", "/var/tmp")

# A socket's path must fit in about 100 bytes. Node reads only UTF-8, whatever the locale is.
_USABLE_SOCKET_PATH = re.compile(r"/[ -~]{1,99}")


def _new_socket_path(directory: str) -> str:
    return os.path.join(directory, f"internd-{secrets.token_hex(12)}.sock")


def _can_hold_socket(directory: str) -> bool:
    path = _new_socket_path(directory)
    if not _USABLE_SOCKET_PATH.fullmatch(path):
        return False
    try:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.bind(path)
        owner = os.lstat(path).st_uid
        os.unlink(path)
    except OSError:
        return False
    return owner == os.geteuid()


def _take_flag(flags: list[str], name: str) -> str | None:
    """Removes each `NAME VALUE` and `NAME=VALUE` from `flags`, and returns the last value."""
    value = None
    at = 0
    while at < len(flags):
        if flags[at].startswith(f"{name}="):
            value = flags.pop(at).partition("=")[2]
        elif flags[at] == name and at + 1 < len(flags):
            value = flags[at + 1]
            del flags[at : at + 2]
        else:
            at += 1
    return value


@dataclass(frozen=True)
class Address:
    #: None stands for a port on loopback that the system picks.
    socket_path: str | None

    @staticmethod
    def choose() -> Address:
        """The server removes its socket as it stops, so a parent that is killed leaves no file."""
        if sys.platform != "win32":
            for directory in (*_SOCKET_DIRECTORIES, os.environ.get("TMPDIR", "")):
                if _can_hold_socket(directory):
                    return Address(_new_socket_path(directory))
        return Address(None)

    def merged_with(self, flags: Sequence[str]) -> tuple[list[str], str | None]:
        """
        The caller's flags, with this address in place of any other, and the token that they gave.
        Ours come first, since a last flag that lacks its value would take the next one for it.
        """
        others = list(flags)
        # The log is only read for the port, which a quieter level would hide.
        for name in ("--socket", "--host", "--port", "--log-level"):
            _take_flag(others, name)
        token = _take_flag(others, "--token")
        where = "--port=0" if self.socket_path is None else f"--socket={self.socket_path}"
        return [where, *others], token

    def remove(self) -> None:
        """Removes the socket that a killed server has left."""
        if self.socket_path is not None:
            with suppress(OSError):
                os.unlink(self.socket_path)
