from __future__ import annotations

import base64
import copy
import json
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, overload

import numpy as np
from urllib3 import BaseHTTPResponse

from ._changes import ChangesPage, Feed
from ._errors import InterndError, earlier_release
from ._export import table_of_export, value_of_json
from ._frames import WORD, Ids, Strings, decode_ids, decode_strings, encode_strings
from ._id_options import IdOptions
from ._lists import column_of
from ._namespaces import (
    Namespace,  # noqa: F401 (pickles made by earlier releases look for it in this module)
    NamespaceCalls,
    checked_name,
)
from ._pools import Path, TlsFiles
from ._session import Position, Session
from ._text import Value, to_bytes
from ._transport import BINARY, JSON, Transport, parsed_json

if TYPE_CHECKING:
    from typing_extensions import Self

_Part = TypeVar("_Part")

_MAX_BODY_BYTES = 1 << 20

# Refusals of the size of a batch, which a smaller one may pass.
_DIVISIBLE = ("BATCH_TOO_LARGE", "BODY_TOO_LARGE")


class Entry(NamedTuple):
    id: int
    string: Value


class Client(NamespaceCalls):
    """
    A client for one namespace. Threads may share it, and it may be forked and pickled.

    `intern`, `lookup` and `resolve` answer in the kind that they were given: one value, a list, a
    NumPy array, a pandas or polars Series, or an Arrow array.

    It holds to the epoch that it first saw. If the namespace is dropped, or a restore has lost ids
    that it was given, the calls that find out raise EPOCH_MISMATCH; later calls start afresh.
    """

    #: Whether a follower should wait for a server that has gone away.
    _server_may_return = True

    def __init__(
        self,
        url: str = "http://127.0.0.1:7070",
        *,
        namespace: str = "default",
        token: str | None = None,
        timeout: float = 30.0,
        retries: int = 6,
        max_batch: int = 100_000,
        ca: Path | None = None,
        cert: Path | None = None,
        key: Path | None = None,
    ) -> None:
        if not (isinstance(max_batch, int) and max_batch >= 1):
            raise ValueError("max_batch must be a whole number, at least 1.")
        self.namespace = checked_name(namespace)
        self._transport = Transport(url, token, timeout, retries, TlsFiles(ca, cert, key))
        self._max_batch = max_batch
        self._session = Session()

    def __repr__(self) -> str:
        return f"internd.Client({self._transport.origin!r}, namespace={self.namespace!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes this process's connections, and ends its followers. A later call opens new ones."""
        self._transport.close()

    def with_namespace(self, name: str, *, create: bool = False) -> Self:
        """
        A client for another namespace of the same store or server, with the same options. With
        `create`, the namespace is made if there is none. Closing the new client leaves this one open.
        """
        other = copy.copy(self)
        other.namespace = checked_name(name)
        other._transport = copy.copy(self._transport)
        other._session = Session()
        if create:
            other.create_namespace()
        return other

    @overload
    def intern(self, values: Value, *, missing: int | None = None, dtype: Any = None) -> int: ...
    @overload
    def intern(
        self, values: list[str] | list[bytes], *, missing: int | None = None
    ) -> list[int]: ...
    @overload
    def intern(
        self, values: Iterable[Any] | None, *, missing: int | None = None, dtype: Any = None
    ) -> Any: ...
    def intern(self, values: Any, *, missing: int | None = None, dtype: Any = None) -> Any:
        """
        The id of each value, which is made if there is none. A missing value stays missing, unless
        `missing` gives it an id. `dtype` is the integer type of the answer, such as "int64".
        """
        return self._find_ids("intern", values, IdOptions(dtype, missing=missing))

    @overload
    def lookup(self, values: Value, *, default: int, below: int | None = None) -> int: ...
    @overload
    def lookup(self, values: Value, *, below: int | None = None) -> int | None: ...
    @overload
    def lookup(
        self, values: list[str] | list[bytes], *, default: int, below: int | None = None
    ) -> list[int]: ...
    @overload
    def lookup(
        self, values: list[str] | list[bytes], *, below: int | None = None
    ) -> list[int | None]: ...
    @overload
    def lookup(
        self,
        values: Iterable[Any] | None,
        *,
        default: int | None = None,
        missing: int | None = None,
        below: int | None = None,
        dtype: Any = None,
    ) -> Any: ...
    def lookup(
        self,
        values: Any,
        *,
        default: int | None = None,
        missing: int | None = None,
        below: int | None = None,
        dtype: Any = None,
    ) -> Any:
        """
        The id of each value. An unknown value gets `default`, and so does one whose id is `below`
        or more. A missing value gets `missing`. Where those are None, the answer is missing.
        `dtype` is the integer type of the answer, such as "int64".
        """
        options = IdOptions(dtype, default=default, missing=missing, below=below)
        return self._find_ids("lookup", values, options)

    @overload
    def resolve(self, ids: int | np.integer[Any] | None) -> Value | None: ...
    @overload
    def resolve(self, ids: list[int] | list[int | None]) -> list[Value | None]: ...
    @overload
    def resolve(self, ids: Iterable[Any]) -> Any: ...
    def resolve(self, ids: Any) -> Any:
        """The value of each id, or missing. It is `bytes` only if it is not text."""
        column = column_of(ids)
        return column.with_strings(
            Strings.join(self._post("resolve", column.ids(), decode_strings))
        )

    def delete(
        self,
        values: Any = None,
        *,
        ids: Any = None,
        prefix: Value | None = None,
        from_id: int | None = None,
        to_id: int | None = None,
        dry_run: bool = False,
    ) -> int:
        """
        Deletes values, the values of `ids`, those that start with `prefix`, or those from `from_id`
        up to but not including `to_id`, and retires their ids. Returns how many there were. A
        `dry_run` only counts them.
        """
        if (from_id is None) != (to_id is None):
            raise TypeError("from_id and to_id go together.")
        if sum(each is not None for each in (values, ids, prefix, from_id)) > 1:
            raise TypeError("Give values, ids, a prefix or a range of ids, and only one of them.")
        query = {"dryRun": "true"} if dry_run else {}
        try:
            if prefix is not None:
                encoded = base64.b64encode(to_bytes(prefix)).decode()
                return self._delete_selection({"prefix": {"base64": encoded}}, query)
            if from_id is not None and to_id is not None:
                bounds = {"fromId": operator.index(from_id), "toId": operator.index(to_id)}
                return self._delete_selection(bounds, query)
            return self._delete_rows(values, ids, query)
        except InterndError as error:
            is_recent = dry_run or prefix is not None or from_id is not None
            is_refused = error.code in ("INVALID_REQUEST", "UNKNOWN_ROUTE")
            if is_recent and is_refused and not self._has_feed():
                action = "do a dry run, or delete by prefix or by range, and has deleted nothing"
                raise earlier_release(error, action) from None
            raise

    def changes(
        self, cursor: str | None = None, *, page_size: int = 1000, follow: bool = False
    ) -> Iterator[ChangesPage]:
        """
        The new and the retired ids since `cursor`, or from the beginning, in pages. An empty page
        means that you are up to date, and ends it. With `follow` it then waits for more, through
        restarts of the server, until `close`.
        """
        closings = self._transport.closings

        def fetch(after: str | None, wait: int) -> bytes:
            query: dict[str, str | int] = {"limit": page_size, "wait": wait}
            if after is not None:
                query["cursor"] = after
            # The cursor checks its own history, and a stale one must fail no other call.
            return self._send(Session(), "GET", "changes", query, wait=wait).data

        feed = Feed(fetch, lambda: self._transport.closings != closings, self._server_may_return)
        return feed.pages(cursor, follow)

    def search(self, prefix: Value = "", *, page_size: int = 1000) -> Iterator[Entry]:
        """The entries that start with `prefix`, in byte order."""
        return self._pages(
            {"prefixBase64": base64.b64encode(to_bytes(prefix)).decode(), "limit": page_size}
        )

    def to_arrow(self, *, dtype: Any = None) -> Any:
        """
        The whole namespace as a `pyarrow.Table` of `id` and `string`, in id order. A retired id has
        no row. `dtype` is the integer type of the ids.
        """
        options = IdOptions(dtype)
        with self._send(self._session, "GET", "export", {}, streams=True) as answer:
            return table_of_export(self._transport.chunks(answer), options)

    def _find_ids(self, operation: str, values: Any, options: IdOptions) -> Any:
        column = column_of(values)
        strings = column.strings()
        ids = np.concatenate([np.empty(0, np.uint32), *self._post(operation, strings, decode_ids)])
        return column.with_ids(options.apply(ids, strings.missing))

    def _delete_rows(self, values: Any, ids: Any, query: Mapping[str, str]) -> int:
        column = column_of(values if ids is None else ids)
        rows = column.ids() if ids is not None or column.holds_ids() else column.strings()
        if "dryRun" in query:
            # A dry run would count a string again in each request that names it.
            found = self._post("lookup", rows, decode_ids) if isinstance(rows, Strings) else [rows]
            rows = np.unique(np.concatenate([np.empty(0, np.uint32), *found]))
        query = {**query, "by": "strings" if isinstance(rows, Strings) else "ids"}
        return sum(
            self._post("delete", rows, lambda body, _: int(parsed_json(body)["deleted"]), query)
        )

    def _delete_selection(self, selection: Mapping[str, Any], query: Mapping[str, str]) -> int:
        """The server says nothing until it has gone through the whole prefix or range."""
        body = json.dumps(selection).encode()
        answer = self._send(self._session, "POST", "delete", query, body, kind=JSON, wait=math.inf)
        return int(parsed_json(answer.data)["deleted"])

    def _has_feed(self) -> bool:
        """
        Dry runs, prefixes and ranges came in the same release as the feed. Every release refuses a
        parameter that it does not know, so none takes a dry run for a real delete.
        """
        try:
            self._transport.send("GET", "changes", {"namespace": self.namespace, "limit": 1})
        except InterndError as error:
            return error.code != "UNKNOWN_ROUTE"
        return True

    def _pages(self, query: dict[str, str | int]) -> Iterator[Entry]:
        session = self._session
        while True:
            page = parsed_json(self._send(session, "GET", "strings", query).data)
            for entry in page["entries"]:
                yield Entry(entry["id"], value_of_json(entry["string"]))
            if page["next"] is None:
                return
            query["cursor"] = page["next"]

    def _post(
        self,
        operation: str,
        rows: Strings | Ids,
        decode: Callable[[bytes, int], _Part],
        query: Mapping[str, str] | None = None,
    ) -> list[_Part]:
        """Sends the rows in parts, one after another, so that new ids follow their order."""
        session = self._session
        parts: list[_Part] = []
        first, most = 0, self._max_batch
        while first < len(rows):
            end = min(len(rows), first + most)
            if isinstance(rows, Strings):
                fitting = np.searchsorted(rows.offsets, rows.offsets[first] + _MAX_BODY_BYTES)
                end = min(end, int(fitting))
                body = encode_strings(rows[first:end])
            else:
                body = rows[first:end].astype(WORD).tobytes()
            try:
                answer = self._send(session, "POST", operation, query or {}, body)
                parts.append(decode(answer.data, end - first))
                first = end
            except InterndError as error:
                if error.code not in _DIVISIBLE or end - first == 1:
                    error.index = None if error.index is None else first + error.index
                    raise
                most = (end - first) // 2
        return parts

    def _send(
        self,
        session: Session,
        method: str,
        path: str,
        query: Mapping[str, str | int],
        body: bytes | None = None,
        more: frozenset[Position] = frozenset(),
        *,
        kind: Mapping[str, str] = BINARY,
        wait: float = 0,
        streams: bool = False,
    ) -> BaseHTTPResponse:
        vouched = session.positions() | more
        headers = {**(kind if body is not None else {}), **session.headers(vouched)}
        try:
            answer = self._transport.send(
                method, path, {"namespace": self.namespace, **query}, body, headers, wait, streams
            )
            # Answers that crossed may be of two histories, and then only the server can tell.
            if doubted := session.take(answer.headers, vouched):
                self._send(session, "POST", "lookup", {}, b"", doubted)
        except InterndError as error:
            if error.code == "EPOCH_MISMATCH":
                session.is_over = True
                if self._session is session:
                    self._session = Session()
            raise
        return answer
