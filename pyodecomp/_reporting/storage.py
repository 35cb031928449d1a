"""Files that are written whole or not at all: JSON with a format and a version, and CSV."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

from pyodecomp._errors import OptionError

#: Of everything that pyodecomp stores as JSON. Raise it when an older reader would go wrong.
VERSION = 1
#: A spreadsheet runs a cell that starts with one of these.
_FORMULA = ("=", "+", "-", "@")


@contextmanager
def replacing(path: Path, draft: Path) -> Iterator[IO[bytes]]:
    """Yield a new draft that then replaces a file: a reader or a crash meets one or the other."""
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        if error.filename is not None:  # the draft's name would mean nothing to the user
            error.filename = str(path)
            del error.filename2
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


def write_atomically(path: Path, content: str) -> None:
    """Write a text file, whole or not at all."""
    with replacing(path, path.with_name(f".{uuid4().hex}.tmp")) as stream:
        stream.write(content.encode(errors="backslashreplace"))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table. Text that a spreadsheet would run gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_inert(cell) for cell in row] for row in (header, *rows))
    write_atomically(path, buffer.getvalue())


def _inert(cell: Any) -> Any:
    if cell is None or isinstance(cell, int | float):
        return None if cell != cell else cell
    words = str(cell)
    runs = words.lstrip().startswith(_FORMULA) or words.startswith(("\t", "\r", "\n"))
    return f"'{words}" if runs else words


def write_document(path: Path, kind: str, content: Mapping[str, Any]) -> None:
    """Store plain data as standard JSON."""
    document = {"format": f"pyodecomp.{kind}", "version": VERSION, **encode(content)}
    write_atomically(path, json.dumps(document, ensure_ascii=False, allow_nan=False) + "\n")


def read_document(path: Path, *kinds: str) -> tuple[str, dict[str, Any]]:
    """Return the kind and the content of a file that `write_document` wrote."""
    try:
        document = json.loads(path.read_bytes(), object_hook=_decode)
    except OSError as error:
        raise OptionError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, TypeError, RecursionError) as error:
        raise OptionError(f"{path} is damaged, or is not JSON: {error}.") from None
    formats = [f"pyodecomp.{kind}" for kind in kinds]
    if not isinstance(document, dict) or document.get("format") not in formats:
        raise OptionError(f"{path} is not a {' or '.join(kinds)} that pyodecomp stored.")
    if (version := document.pop("version", None)) != VERSION:
        raise OptionError(
            f"{path} has format version {version!r}, and this pyodecomp reads version {VERSION}. "
            "Upgrade pyodecomp."
        )
    return document.pop("format").removeprefix("pyodecomp."), document


def encode(value: Any) -> Any:
    """Return data as JSON can hold it. What JSON lacks becomes an object with one ``$`` key."""
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(float(value))}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(entry) for key, entry in value.items()}
        return {"$items": [[encode(key), encode(entry)] for key, entry in value.items()]}
    if isinstance(value, list | tuple):
        entries = [encode(entry) for entry in value]
        return entries if isinstance(value, list) else {"$tuple": entries}
    return encode(value.tolist()) if hasattr(value, "tolist") else str(value)


def _decode(entries: dict[str, Any]) -> Any:
    for key, build in (("$float", float), ("$tuple", tuple), ("$items", dict)):
        if key in entries:
            return build(entries[key])
    return entries
