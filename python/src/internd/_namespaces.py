"""The calls that list, create, change and drop namespaces."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from types import EllipsisType
from typing import Any, NamedTuple

from ._errors import InterndError, earlier_release
from ._transport import BINARY, JSON, Transport, parsed_json

_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,63}")
_QUOTAS = ("maxStrings", "maxBytes")

#: Settings by their names in HTTP. None removes one.
_Settings = Mapping[str, int | None]


class _NamespaceTuple(NamedTuple):
    name: str
    epoch: str
    #: The ids given, and how many of them are retired.
    strings: int
    deleted: int
    bytes: int
    max_strings: int | None
    max_bytes: int | None


class Namespace(_NamespaceTuple):
    """These two settings are attributes alone, so that the tuple still unpacks into seven names."""

    expire_after_seconds: int | None = None
    max_new_per_minute: int | None = None

    def __repr__(self) -> str:
        more = "".join(f", {name}={value}" for name, value in vars(self).items() if value)
        return f"{super().__repr__()[:-1]}{more})"


def _namespace_of(fields: Mapping[str, Any]) -> Namespace:
    names = ("name", "epoch", "strings", "deleted", "bytes", "maxStrings", "maxBytes")
    namespace = Namespace(*(fields.get(name, 0) for name in names))
    namespace.expire_after_seconds = fields.get("expireAfterSeconds")
    namespace.max_new_per_minute = fields.get("maxNewPerMinute")
    return namespace


def _settings_of(absent: object, *values: Any) -> _Settings:
    names = (*_QUOTAS, "expireAfterSeconds", "maxNewPerMinute")
    return {name: value for name, value in zip(names, values, strict=True) if value is not absent}


def checked_name(name: str) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise ValueError('namespace must be up to 64 of a-z, 0-9, _, . and -, like "tenant.a".')
    return name


class NamespaceCalls:
    """The part of `Client` that manages namespaces, as opposed to the strings in one."""

    namespace: str
    _transport: Transport

    def namespaces(self) -> list[Namespace]:
        listed = parsed_json(self._transport.send("GET", "namespaces").data)["namespaces"]
        return [_namespace_of(each) for each in listed]

    def info(self, name: str | None = None) -> Namespace:
        """The default `name`, here and below, is the client's own."""
        return _namespace_of(parsed_json(self._transport.send("GET", self._path(name)).data))

    def create_namespace(
        self,
        name: str | None = None,
        *,
        max_strings: int | None = None,
        max_bytes: int | None = None,
        expire_after_seconds: int | None = None,
        max_new_per_minute: int | None = None,
    ) -> Namespace:
        """Creates it if need be, and sets the settings that are given. It keeps the others."""
        given = _settings_of(None, max_strings, max_bytes, expire_after_seconds, max_new_per_minute)
        try:
            # A token that may not change a namespace may still use one that exists.
            return self._change(name, given) if given else self.info(name)
        except InterndError as error:
            if error.code != "UNKNOWN_NAMESPACE":
                raise
        try:
            return self._send_settings("PUT", name, given, {"if-none-match": "*"})
        except InterndError as error:
            if error.code == "NAMESPACE_EXISTS":
                return self._change(name, given)
            if given or error.code != "FORBIDDEN" or not self._create_by_interning(name):
                raise
        return self.info(name)

    def configure(
        self,
        name: str | None = None,
        *,
        max_strings: int | EllipsisType | None = ...,
        max_bytes: int | EllipsisType | None = ...,
        expire_after_seconds: int | EllipsisType | None = ...,
        max_new_per_minute: int | EllipsisType | None = ...,
    ) -> Namespace:
        """Changes the settings that are given, in one atomic step. None removes one."""
        given = _settings_of(..., max_strings, max_bytes, expire_after_seconds, max_new_per_minute)
        return self._change(name, given)

    def set_quota(
        self,
        name: str | None = None,
        *,
        max_strings: int | None = None,
        max_bytes: int | None = None,
    ) -> Namespace:
        """Replaces both quotas. None is no limit."""
        return self._send_settings("PUT", name, {"maxStrings": max_strings, "maxBytes": max_bytes})

    def compact(self, name: str | None = None) -> Namespace:
        """Erases the deleted strings from the server's disk and memory."""
        answer = self._transport.send("POST", f"{self._path(name)}/compact", wait=math.inf)
        return _namespace_of(parsed_json(answer.data))

    def drop_namespace(self, name: str | None = None) -> None:
        self._transport.send("DELETE", self._path(name))

    def _change(self, name: str | None, given: _Settings) -> Namespace:
        try:
            return self._send_settings("PATCH", name, given)
        except InterndError as error:
            if error.code != "UNKNOWN_ROUTE":
                raise
            if any(value is not None for key, value in given.items() if key not in _QUOTAS):
                raise earlier_release(error, "expire strings or limit their rate") from None
        # An earlier release has no PATCH, and its PUT replaces both quotas.
        known = self.info(name)
        return self.set_quota(
            name,
            max_strings=given.get("maxStrings", known.max_strings),
            max_bytes=given.get("maxBytes", known.max_bytes),
        )

    def _create_by_interning(self, name: str | None) -> bool:
        """A token with "create" makes a namespace by its first intern, even of nothing."""
        query = {"namespace": self.namespace if name is None else name}
        try:
            self._transport.send("POST", "intern", query, b"", BINARY)
        except InterndError as error:
            if error.code != "UNKNOWN_NAMESPACE":
                raise
            return False
        return True

    def _send_settings(
        self,
        method: str,
        name: str | None,
        settings: _Settings,
        headers: Mapping[str, str] | None = None,
    ) -> Namespace:
        body = json.dumps(settings).encode()
        answer = self._transport.send(
            method, self._path(name), None, body, {**JSON, **(headers or {})}
        )
        return _namespace_of(parsed_json(answer.data))

    def _path(self, name: str | None) -> str:
        return f"namespaces/{self.namespace if name is None else checked_name(name)}"
