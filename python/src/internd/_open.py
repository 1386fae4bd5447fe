"""`open`: a client with a server of its own, which runs while the client or a copy of it is alive."""

from __future__ import annotations

import gc
import os
import weakref
from collections.abc import Sequence
from typing import Any

from ._child import Child, is_served
from ._client import Client


class _ChildReference:
    """Shared by the clients of one child in this process. The child stops when the last one goes."""

    def __init__(self, child: Child) -> None:
        self.child = child
        # At exit, the child is stopped after the caller's own `atexit` handlers, which may use it.
        weakref.finalize(self, child.stop).atexit = False
        _references[child.url] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _find_reference, (self.child.url,)


_references: weakref.WeakValueDictionary[str, _ChildReference] = weakref.WeakValueDictionary()


def _find_reference(url: str) -> _ChildReference | None:
    """A copy that is unpickled in another process finds none, and has no say in the child's end."""
    return _references.get(url)


class _Store(Client):
    _reference: _ChildReference | None = None
    #: True only for the client that `open` returned.
    _is_owner = False
    _server_may_return = False

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_is_owner": False}

    def close(self) -> None:
        """Stops the server, if `open` returned this client. A copy only stops keeping it alive."""
        super().close()
        reference = self._reference
        if self._is_owner and reference is not None:
            reference.child.stop()
        self._reference = None


def _absolute_path(directory: str | os.PathLike[str]) -> str:
    path = os.path.abspath(os.path.expanduser(os.fsdecode(directory)))
    try:
        os.fsencode(path).decode()
    except UnicodeDecodeError:
        # Node would replace the bytes that it can't read, and open some other directory.
        raise ValueError(f"directory must have a path in UTF-8, and {path!r} has not.") from None
    return path


def open(
    directory: str | os.PathLike[str],
    *,
    namespace: str = "default",
    flags: Sequence[str] = (),
    **options: Any,
) -> Client:
    """
    Opens a data directory, which is made if need be, as is the namespace. It starts `internd serve`
    with `flags` as a child that only this user can reach. The child ends with `close`, when nothing
    refers to the client any more, or with this process. The `options` are those of `Client`.
    """
    if isinstance(flags, (str, bytes)):
        raise TypeError('flags must be a list, such as ["--memory=1GiB"].')
    path = _absolute_path(directory)
    if is_served(path):
        # A client that was dropped inside a reference cycle holds the directory until it is collected.
        gc.collect()
    child = Child(path, [os.fsdecode(flag) for flag in flags])
    try:
        store = _Store(child.url, namespace=namespace, token=child.token, **options)
        store.create_namespace()
        store._reference, store._is_owner = _ChildReference(child), True
    except BaseException:
        child.stop()
        raise
    return store
