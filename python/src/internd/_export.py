"""Reads a namespace's export, which is lines of JSON, into an Arrow table."""

from __future__ import annotations

import base64
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ._errors import invalid_response
from ._id_options import IdOptions
from ._text import Value, strings_of


def value_of_json(string: Any) -> Value:
    """The server writes bytes that are not text as `{"base64": ...}`."""
    return string if isinstance(string, str) else base64.b64decode(string["base64"])


def _blocks_of_lines(chunks: Iterable[bytes]) -> Iterator[bytes]:
    rest = b""
    for chunk in chunks:
        lines, _, rest = (rest + chunk).rpartition(b"\n")
        if lines:
            yield lines
    if rest:
        raise invalid_response("The export ends within a line.")


def _parse(lines: bytes) -> Any:
    """The entries as a table of `id` and binary `string`. A retired id has no row."""
    import pyarrow as pa
    import pyarrow.json

    # Arrow's parser is much the faster, but can't read base64 values or lone surrogates.
    if b'"base64"' in lines or b"\\ud" in lines:
        parsed = json.loads(b"[%b]" % lines.replace(b"\n", b","))
        entries = [entry for entry in parsed if entry["string"] is not None]
        strings = strings_of([value_of_json(entry["string"]) for entry in entries])
        ids = pa.array([entry["id"] for entry in entries], pa.uint32())
        return pa.table({"id": ids, "string": strings.to_arrow().cast(pa.binary())})
    schema = pa.schema({"id": pa.uint32(), "string": pa.binary()})
    return pyarrow.json.read_json(
        pa.BufferReader(lines),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines) + 1),
        pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
    ).drop_null()


def table_of_export(chunks: Iterable[bytes], options: IdOptions) -> Any:
    import pyarrow as pa

    try:
        tables = [_parse(lines) for lines in _blocks_of_lines(chunks)]
    except (ValueError, KeyError, TypeError) as error:
        raise invalid_response("The answer is not an export.") from error
    ids = np.concatenate([np.empty(0, np.uint32), *(table["id"].to_numpy() for table in tables)])
    parts = [chunk for table in tables for chunk in table["string"].chunks]
    strings = pa.chunked_array(parts, pa.binary())
    # An Arrow column has one type, so one string that is not UTF-8 leaves all of them bytes.
    with suppress(pa.ArrowInvalid):
        strings = strings.cast(pa.string())
    numbers = options.apply(ids, np.zeros(len(ids), np.bool_)).numbers
    return pa.table({"id": numbers, "string": strings})
