"""Decode the video of DS-2TM06, HM-TM5X, TWIN612 and SD16W thermal camera modules, and control them."""

from importlib import import_module as _import_module

__version__ = "0.1.0"

# A module is loaded when one of its names is first used, so a pipeline that only decodes loads no port or file format.
# __init__.pyi lists the names, for editors and for this file. Each import there is: from MODULE import NAME as NAME
with open(f"{__path__[0]}/__init__.pyi", encoding="utf-8") as _stub:  # noqa: PTH123 (pathlib is slow to import)
    _IMPORTS = [line.split() for line in _stub if line.startswith("from ")]
_HOMES = {name: module for _, module, _, name, _, _ in _IMPORTS if module != "."}
_PACKAGES = [name for _, module, _, name, _, _ in _IMPORTS if module == "."]

__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name in _PACKAGES:
        return _import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'thermdec' has no attribute {name!r}")
    globals()[name] = value = getattr(_import_module(_HOMES[name], __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "__version__"]
