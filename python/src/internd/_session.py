"""
What a client has been told in one history of its namespace. A call belongs to the session in which
it was made. Each change here is one atomic call, so no lock is needed, which a fork could copy
while it is held.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from ._errors import InterndError

_EPOCH = "internd-epoch"
_TIMELINE = "internd-timeline"
_DELETED = "internd-deleted"

#: A timeline and a count of ids, which stand for the whole history up to there.
Position = tuple[str, int]


def _covers(positions: Iterable[Position], wanted: Position) -> bool:
    return any(timeline == wanted[0] and count >= wanted[1] for timeline, count in positions)


class Session:
    def __init__(self) -> None:
        self.is_over = False
        self._epoch: dict[str, str | None] = {}
        self._positions: set[Position] = set()
        self._deleted = 0

    def positions(self) -> frozenset[Position]:
        return frozenset(self._positions.copy())

    def headers(self, positions: frozenset[Position]) -> dict[str, str]:
        """With these, the server refuses a call unless it has all that the session has seen."""
        epoch = self._epoch.get(_EPOCH)
        if not epoch:
            return {}
        timeline = ",".join(f"{name}.{count}" for name, count in positions)
        return {_EPOCH: epoch, _TIMELINE: timeline, _DELETED: str(self._deleted)}

    def take(self, headers: Mapping[str, str], vouched: frozenset[Position]) -> frozenset[Position]:
        """Takes in an answer from a server that had `vouched`. Returns what is still in doubt."""
        epoch = headers.get(_EPOCH)
        if self._epoch.setdefault(_EPOCH, epoch) != epoch or self.is_over:
            message = "The namespace has a new history. Discard the ids that you hold for it."
            raise InterndError("EPOCH_MISMATCH", message, None, 409)
        self._deleted = max(self._deleted, int(headers.get(_DELETED, 0)))
        parts = (each.partition(".") for each in headers.get(_TIMELINE, "").split(",") if each)
        shown = [(timeline, int(count)) for timeline, _, count in parts]
        if not shown:
            return frozenset()
        # It is added first, so that of two answers that cross, one sees the other.
        self._positions.add(shown[0])
        others = self.positions() - {shown[0]}
        later = {each for each in others if each[1] > shown[0][1]}
        earlier = {each for each in others - later if each in vouched or _covers(shown, each)}
        self._positions -= earlier
        doubted = {each for each in others - earlier - vouched if each[0] != shown[0][0]}
        return frozenset(doubted and doubted | {shown[0]})
