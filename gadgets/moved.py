"""Keeps the import paths from which released programs take the arguments of `gadgets.pipeline.reconstruct_scan`."""

from __future__ import annotations

import importlib
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "gadgets.mrd.census": "gadgets.frames.census",
    "gadgets.mrd.noise": "gadgets.frames.noise_scan",
    "gadgets.mrd.undersampling": "gadgets.layouts.undersampling",
    "gadgets.workers": "gadgets.pipeline.workers",
}


class MovedModules(MetaPathFinder, Loader):
    """Fills a module of the old name with the contents of the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        contents = vars(importlib.import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in contents.items() if not name.startswith("_")})
