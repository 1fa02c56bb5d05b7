"""Small JSON files that name their format and version."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import DeviceError, FormatError
from .safe_files import refuse_existing, replacing

_LARGEST = 1 << 20


def write(path: str | os.PathLike[str], format: str, version: int, content: Mapping[str, Any], overwrite: bool) -> None:
    refuse_existing(Path(path), overwrite)
    with replacing(Path(path)) as temporary:
        temporary.write_text(json.dumps({"format": format, "version": version, **content}, indent=2) + "\n", "utf-8")


def read(path: str | os.PathLike[str], format: str, newest: int) -> dict[str, Any]:
    """In UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with Path(path).open("rb") as file:
            text = file.read(_LARGEST + 1)
    except OSError as error:
        raise DeviceError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(text) > _LARGEST:
        raise FormatError(f"{path} is over the limit of {_LARGEST:,} bytes for such a file. Check the path.")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not valid JSON: {error}. Mend it, or write it again.") from None
    if not isinstance(document, dict) or document.get("format") != format:
        raise FormatError(f'{path} lacks "format": "{format}". Start from a file that thermdec wrote.')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise FormatError(f'{path} needs a whole number as its version, without quotes. Write "version": {newest}.')
    if version > newest:
        raise FormatError(f"{path} has version {version!r}, and this thermdec reads up to {newest}. Upgrade thermdec.")
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{name!r} is given {count} times")
    return dict(pairs)
