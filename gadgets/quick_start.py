"""Lets our own processes import Numba and sigpy without the slow parts that those import and that nothing here uses.

Together those parts take longer to load than a slice takes to sample. The library module that imports such a part
gets a private `__import__`, which hands it a proxy that imports the part on first use. `sys.modules` never holds a
proxy, so other code and other threads import the real modules as usual.
"""

from __future__ import annotations

import builtins
import importlib
import sys
from collections.abc import Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

#: A library module, and the module whose import it may put off.
_PUT_OFF = {
    "numba.np.linalg": "scipy.linalg.cython_blas",  # imported only to learn that it is there
    "sigpy.config": "torch",  # imported only to learn that it works
    "sigpy.conv": "scipy.signal",
    "twixtools.pmu": "matplotlib.pyplot",
}


def put_off_slow_imports() -> None:
    """This lasts as long as the process, so it is for the entrances that own theirs, and never for a library call."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Proxy:
    """Stands for the module `name`, which is `target` or one of the packages above it."""

    def __init__(self, name: str, target: str) -> None:
        self._name, self._target = name, target

    def __getattr__(self, attribute: str) -> Any:
        path = f"{self._name}.{attribute}"
        if f"{self._target}.".startswith(f"{path}."):
            return _Proxy(path, self._target)
        return getattr(importlib.import_module(self._name), attribute)


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        target = _PUT_OFF[self.name]

        def put_off(name: str, scope: Any = None, local: Any = None, names: Sequence[str] = (), level: int = 0) -> Any:
            if target not in sys.modules:
                if level == 0 and not names and name == target:  # import a.b
                    return _Proxy(target.partition(".")[0], target)
                if level == 1 and not name and [f"{module.__package__}.{one}" for one in names] == [target]:
                    return _Proxy(target.rpartition(".")[0], target)  # from . import b
            return builtins.__import__(name, scope, local, names, level)

        vars(module)["__builtins__"] = vars(builtins) | {"__import__": put_off}
        super().exec_module(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _PUT_OFF else None
        if spec is None or spec.origin is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _Loader(name, spec.origin)
        return spec
