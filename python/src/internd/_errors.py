from __future__ import annotations

import json
from typing import Any

import urllib3

# What a proxy answers when the server behind it is away.
_GATEWAY_STATUSES = (502, 503, 504)


class InterndError(Exception):
    """A refusal by the server, with its code; or CONNECTION_FAILED, TIMEOUT or INVALID_RESPONSE."""

    def __init__(
        self,
        code: str,
        message: str,
        index: int | None = None,
        status: int | None = None,
        retry_after_seconds: int | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        #: The position, from 0, of the element at fault, where there is one.
        self.index = index
        self.status = status
        #: For RATE_LIMITED: when the same call will fit. None if it never can.
        self.retry_after_seconds = retry_after_seconds

    def __reduce__(self) -> tuple[Any, ...]:
        return InterndError, (
            self.code,
            self.message,
            self.index,
            self.status,
            self.retry_after_seconds,
        )


def invalid_response(problem: str) -> InterndError:
    return InterndError("INVALID_RESPONSE", f"{problem} Check that the URL is an internd server's.")


def earlier_release(refusal: InterndError, action: str) -> InterndError:
    message = f"The server can't {action}. Upgrade it if it is of an earlier release, or else check the URL."
    return InterndError(refusal.code, message, None, refusal.status)


def from_answer(status: int, body: bytes, retry_after: str = "") -> InterndError:
    try:
        fields = json.loads(body)
        is_timed = fields["code"] == "RATE_LIMITED" and retry_after.isdecimal()
        seconds = int(retry_after) if is_timed else None
        return InterndError(fields["code"], fields["message"], fields.get("index"), status, seconds)
    except (ValueError, KeyError, TypeError):
        pass
    if status == 413:
        return InterndError("BODY_TOO_LARGE", "A proxy refused the size of the body.", None, status)
    if status in _GATEWAY_STATUSES:
        message = f"A proxy answered {status}: the server may be down."
        return InterndError("CONNECTION_FAILED", message, None, status)
    return invalid_response(f"The answer has status {status} and no error code.")


def from_library(error: urllib3.exceptions.HTTPError, origin: str) -> InterndError:
    if isinstance(error, urllib3.exceptions.ReadTimeoutError):
        return InterndError("TIMEOUT", f"{origin} was silent for too long.")
    is_tls = isinstance(error, urllib3.exceptions.SSLError)
    remedy = "check ca, cert and key" if is_tls else "check that the server is running"
    message = f"The connection to {origin} failed ({error}); {remedy}."
    return InterndError("CONNECTION_FAILED", message)
