"""The calls that list, create, change and drop namespaces."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ._errors import InterndError
from ._transport import Transport, parsed_json

_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,63}")


class Namespace(NamedTuple):
    name: str
    epoch: str
    #: The ids given, and how many of them are retired.
    strings: int
    deleted: int
    bytes: int
    max_strings: int | None
    max_bytes: int | None


def _namespace_of(fields: Mapping[str, Any]) -> Namespace:
    names = ("name", "epoch", "strings", "deleted", "bytes", "maxStrings", "maxBytes")
    return Namespace(*(fields.get(name, 0) for name in names))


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
    ) -> Namespace:
        """Creates it if need be, and sets the quotas that are given. It keeps the others."""
        try:
            known = self.info(name)
        except InterndError as error:
            if error.code != "UNKNOWN_NAMESPACE":
                raise
            return self.set_quota(name, max_strings=max_strings, max_bytes=max_bytes)
        if max_strings is None and max_bytes is None:
            return known
        return self.set_quota(
            name,
            max_strings=known.max_strings if max_strings is None else max_strings,
            max_bytes=known.max_bytes if max_bytes is None else max_bytes,
        )

    def set_quota(
        self,
        name: str | None = None,
        *,
        max_strings: int | None = None,
        max_bytes: int | None = None,
    ) -> Namespace:
        """Replaces both quotas. None is no limit."""
        body = json.dumps({"maxStrings": max_strings, "maxBytes": max_bytes}).encode()
        answer = self._transport.send(
            "PUT", self._path(name), None, body, {"content-type": "application/json"}
        )
        return _namespace_of(parsed_json(answer.data))

    def compact(self, name: str | None = None) -> Namespace:
        """Erases the deleted strings from the server's disk and memory."""
        answer = self._transport.send("POST", f"{self._path(name)}/compact", waits=True)
        return _namespace_of(parsed_json(answer.data))

    def drop_namespace(self, name: str | None = None) -> None:
        self._transport.send("DELETE", self._path(name))

    def _path(self, name: str | None) -> str:
        return f"namespaces/{self.namespace if name is None else checked_name(name)}"
