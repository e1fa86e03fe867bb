"""Lets a package offer names whose modules load on first use, so that importing one part does not load them all."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from collections.abc import Mapping
from types import ModuleType
from typing import Any


def export_lazily(package: str, homes: Mapping[str, str]) -> None:
    """`homes` gives the module of each name."""

    class Package(ModuleType):
        def __getattr__(self, name: str) -> Any:
            if name in homes:
                return vars(self).setdefault(name, getattr(importlib.import_module(homes[name]), name))
            if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{package}.{name}"):
                return importlib.import_module(f"{package}.{name}")
            raise AttributeError(f"module {package!r} has no attribute {name!r}")

        def __setattr__(self, name: str, value: object) -> None:
            """Python puts each module that it loads here. That must not hide a function of the same name."""
            if not (name in homes and isinstance(value, ModuleType)):
                super().__setattr__(name, value)

        def __dir__(self) -> list[str]:
            return sorted({*vars(self), *homes})

    sys.modules[package].__class__ = Package
