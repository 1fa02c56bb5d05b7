"""Names that are imported when they are first used, so that a program that only decodes loads no camera or port."""

import sys
from collections.abc import Callable
from importlib import import_module


def on_demand(package: str, *files: str) -> Callable[[str], object]:
    """The `__getattr__` of a package: it takes each name of `__all__` from the first of these files that has it."""

    def find(name: str) -> object:
        if name not in sys.modules[package].__all__:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        homes = (import_module(f"{package}.{file}") for file in files)
        return next(getattr(home, name) for home in homes if hasattr(home, name))

    return find
