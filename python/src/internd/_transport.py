from __future__ import annotations

import json
import math
import os
import random
import re
import time
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import unquote, urlencode

import urllib3

from ._errors import InterndError, from_answer, from_library, invalid_response
from ._pools import TlsFiles, tcp_pool, unix_pool

BINARY = {"content-type": "application/octet-stream"}
JSON = {"content-type": "application/json"}

_FIRST_BACKOFF_SECONDS = 0.1
_MAX_BACKOFF_SECONDS = 5.0
_CHUNK_BYTES = 1 << 20


def parsed_json(body: bytes) -> Any:
    try:
        return json.loads(body)
    except ValueError:
        raise invalid_response("The answer is not JSON.") from None


def is_transient(error: InterndError) -> bool:
    """Whether another try may soon succeed. A rate limit can last a minute, and is left to the caller."""
    return error.status == 503 or error.code == "CONNECTION_FAILED"


def back_off(failures: int) -> None:
    longest = min(_FIRST_BACKOFF_SECONDS * 2 ** min(failures, 10), _MAX_BACKOFF_SECONDS)
    time.sleep(longest * (1 + random.SystemRandom().random()) / 2)


class Transport:
    """HTTP to one server, with retries. Each process has its own connections."""

    #: How often it has been closed. A follower ends when this changes.
    closings = 0

    def __init__(
        self, url: str, token: str | None, timeout: float, retries: int, tls: TlsFiles
    ) -> None:
        unix = re.fullmatch(r"unix:(?://)?(.+)", str(url))
        try:
            parts = urllib3.util.parse_url("http://localhost" if unix else url)
        except (ValueError, TypeError):
            parts = urllib3.util.Url()
        if parts.scheme not in ("http", "https") or not parts.host:
            raise ValueError("url must be a URL like http://127.0.0.1:7070, or unix:PATH.")
        if any(tls):
            if parts.scheme != "https":
                raise ValueError("ca, cert and key need a url that starts with https://.")
            tls.context()
        if token is not None and not re.fullmatch(r"[ -~]*", token):
            raise ValueError("token must be printable ASCII. Check it for a line end.")
        if not timeout > 0:
            raise ValueError("timeout must be a number of seconds, above 0.")
        if not (isinstance(retries, int) and retries >= 0):
            raise ValueError("retries must be a whole number, at least 0.")
        self.origin = url if unix else f"{parts.scheme}://{parts.netloc}"
        self._socket_path = os.path.abspath(unix[1]) if unix else None
        self._tls = tls
        self._base = (parts.path or "").rstrip("/")
        self._headers = urllib3.make_headers(basic_auth=parts.auth and unquote(parts.auth))
        if token:
            self._headers["authorization"] = f"Bearer {token}"
        self._timeout = timeout
        self._retries = retries
        self._pools: dict[int, urllib3.HTTPConnectionPool] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_pools": {}}

    def close(self) -> None:
        self.closings += 1
        pool = self._pools.pop(os.getpid(), None)
        if pool is not None:
            pool.close()

    def send(
        self,
        method: str,
        path: str,
        query: Mapping[str, str | int] | None = None,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        wait: float = 0,
        streams: bool = False,
    ) -> urllib3.BaseHTTPResponse:
        """
        Sends the request, again if need be. The server may take `wait` seconds beyond the timeout,
        which may be infinite. The body of one that `streams` is left to be read with `chunks`.
        """
        url = f"{self._base}/v1/{path}?{urlencode(query or {})}".rstrip("?")
        read = None if math.isinf(wait) else self._timeout + wait
        timeout = urllib3.Timeout(connect=self._timeout, read=read)
        # A drop that was sent twice could take a successor of the same name with it.
        retries = 0 if method == "DELETE" else self._retries
        failures = 0
        while True:
            try:
                return self._send_once(method, url, body, headers or {}, timeout, streams)
            except InterndError as error:
                if failures == retries or not is_transient(error):
                    raise
            back_off(failures)
            failures += 1

    def chunks(self, response: urllib3.BaseHTTPResponse) -> Iterator[bytes]:
        try:
            while chunk := response.read(_CHUNK_BYTES):
                yield chunk
        except urllib3.exceptions.HTTPError as error:
            raise from_library(error, self.origin) from error

    def _send_once(
        self,
        method: str,
        url: str,
        body: bytes | None,
        headers: Mapping[str, str],
        timeout: urllib3.Timeout,
        streams: bool,
    ) -> urllib3.BaseHTTPResponse:
        # A child of a fork must not touch its parent's sockets, nor wait on its parent's locks.
        pid = os.getpid()
        pool = self._pools.get(pid)
        if pool is None:
            path = self._socket_path
            made = tcp_pool(self.origin, self._tls) if path is None else unix_pool(path)
            pool = self._pools.setdefault(pid, made)
        try:
            response = pool.request(
                method,
                url,
                body=body,
                headers={**self._headers, **headers},
                timeout=timeout,
                retries=False,
                preload_content=not streams,
            )
            if not 200 <= response.status < 300:
                raise from_answer(
                    response.status, response.data, response.headers.get("retry-after", "")
                )
        except urllib3.exceptions.HTTPError as error:
            raise from_library(error, self.origin) from error
        return response
