"""Reads a namespace's feed of changes, page by page."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ._errors import InterndError, earlier_release, invalid_response
from ._export import value_of_json
from ._text import Value
from ._transport import back_off, is_transient, parsed_json

# How long one request of a follower waits. It is under the minute that proxies usually allow.
_WAIT_SECONDS = 30

# A server that is stopping ends every wait at once. This keeps its followers from spinning.
_MIN_EMPTY_WAIT_SECONDS = 0.25


@dataclass(frozen=True, slots=True)
class Change:
    """A new id; or, if `string` is None, `count` retired ids from `id` on."""

    id: int
    string: Value | None
    count: int = 1


class ChangesPage(NamedTuple):
    #: Applied in order, they give an exact copy. A retired id may come more than once.
    changes: list[Change]
    #: Save it with the changes, to go on from here.
    cursor: str


def _page_of(body: bytes) -> ChangesPage:
    fields = parsed_json(body)
    try:
        changes = [
            Change(
                each["id"],
                None if each["string"] is None else value_of_json(each["string"]),
                each.get("count", 1),
            )
            for each in fields["changes"]
        ]
        return ChangesPage(changes, fields["cursor"])
    except (KeyError, TypeError, ValueError):
        raise invalid_response("The answer is not a page of changes.") from None


@dataclass
class Feed:
    #: Takes a cursor and the seconds to wait, and returns the body of the server's answer.
    fetch: Callable[[str | None, int], bytes]
    is_closed: Callable[[], bool]
    #: Whether a server that has gone away can come back.
    may_return: bool

    def pages(self, cursor: str | None, follow: bool) -> Iterator[ChangesPage]:
        """
        The server answers with no changes only when the reader is up to date. The first such page
        is passed on, and a later one only if it has moved the cursor.
        """
        wait, failures = 0, 0
        # A server that has never answered is more likely a wrong URL than an outage.
        outlasts_outages = False
        while not (follow and self.is_closed()):
            try:
                page = self._next(cursor, wait)
            except InterndError as error:
                if follow and self.is_closed():
                    return
                if not (outlasts_outages and (is_transient(error) or error.code == "TIMEOUT")):
                    raise
                back_off(failures)
                failures += 1
                continue
            if page.changes or wait == 0 or page.cursor != cursor:
                yield page
            if not page.changes:
                if not follow:
                    return
                wait = _WAIT_SECONDS
            cursor, failures, outlasts_outages = page.cursor, 0, follow and self.may_return

    def _next(self, cursor: str | None, wait: int) -> ChangesPage:
        start = time.monotonic()
        try:
            page = _page_of(self.fetch(cursor, wait))
        except InterndError as error:
            if error.code == "UNKNOWN_ROUTE":
                raise earlier_release(error, "give a feed of changes") from None
            raise
        if wait > 0 and not page.changes:
            time.sleep(max(0, start + _MIN_EMPTY_WAIT_SECONDS - time.monotonic()))
        return page
