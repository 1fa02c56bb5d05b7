"""Writing files so that none is lost unasked, and none is left half written under its final name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import DeviceError


def refuse_existing(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise DeviceError(f"{path} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise DeviceError(f"{path} already exists. Choose another name, or pass overwrite=True (--overwrite).")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the disk in terms of the file that the user asked for."""
    try:
        yield
    except OSError as error:
        raise DeviceError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder, its permissions and its free space."
        ) from error


def temporary_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.part")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which becomes `path` if all goes well."""
    temporary = temporary_name(path)
    with writing(path):
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
