"""Connections to one server: over TCP, TLS or a Unix socket."""

from __future__ import annotations

import os
import socket
import ssl
from typing import NamedTuple

import urllib3

_IDLE_CONNECTIONS = 16

Path = str | os.PathLike[str]


class TlsFiles(NamedTuple):
    ca: Path | None
    cert: Path | None
    key: Path | None

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            if self.ca is None:
                context.load_default_certs()
            else:
                context.load_verify_locations(self.ca)
            if self.cert is not None:
                context.load_cert_chain(self.cert, self.key)
        except OSError as error:
            raise ValueError(f"ca, cert and key must be paths of PEM files ({error}).") from error
        return context


def unix_pool(path: str) -> urllib3.HTTPConnectionPool:
    class Connection(urllib3.connection.HTTPConnection):
        def connect(self) -> None:
            self.sock = socket.socket(socket.AF_UNIX)
            self.sock.connect(path)
            self.sock.settimeout(self.timeout if isinstance(self.timeout, (int, float)) else None)

    class Pool(urllib3.HTTPConnectionPool):
        ConnectionCls = Connection

    return Pool("localhost", maxsize=_IDLE_CONNECTIONS)


def tcp_pool(origin: str, tls: TlsFiles) -> urllib3.HTTPConnectionPool:
    if origin.startswith("https:"):
        return urllib3.connection_from_url(
            origin, maxsize=_IDLE_CONNECTIONS, ssl_context=tls.context()
        )
    return urllib3.connection_from_url(origin, maxsize=_IDLE_CONNECTIONS)
