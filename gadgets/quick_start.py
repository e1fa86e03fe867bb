"""Lets our own processes import libraries without the slow parts that those import and that a plain scan does not use.

Together those parts take longer to load than a slice takes to sample. The library module that imports such a part
gets a private `__import__`, which hands it a proxy that imports the part on first use. `sys.modules` never holds a
proxy, so other code and other threads import the real modules as usual.
"""

from __future__ import annotations

import builtins
import importlib
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name
from types import ModuleType, SimpleNamespace
from typing import Any

#: A library module, and the modules whose import it may put off.
_PUT_OFF = {
    "ismrmrd": ("ismrmrd.file", "ismrmrd.serialization", "ismrmrd.xsd"),  # the classes of the header's schema
    "numba.np.linalg": ("scipy.linalg.cython_blas",),  # imported only to learn that it is there
    "sigpy.app": ("tqdm.auto",),
    "sigpy.block": ("numba",),
    "sigpy.config": ("torch",),  # imported only to learn that it works
    "sigpy.conv": ("scipy.signal",),
    "sigpy.interp": ("numba",),
    "sigpy.mri.dcf": ("tqdm.auto",),
    "sigpy.mri.samp": ("numba",),
    "sigpy.thresh": ("numba",),
    "sigpy.wavelet": ("pywt",),
    "twixtools.pmu": ("matplotlib.pyplot",),
}
#: Of those, the packages that only hand the names on. Their users get the real things.
_HANDING_ON = ("ismrmrd",)
_DECORATORS = ("numba.jit", "numba.vectorize")


def put_off_slow_imports() -> None:
    """This lasts as long as the process, so it is for the entrances that own theirs, and never for a library call."""
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Later:
    """Stands for what `make` returns, which is made when it is first called or looked into."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._real = cache(make)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._real()(*arguments, **named)

    def __getattr__(self, attribute: str) -> Any:
        return getattr(self._real(), attribute)


def _imported(module: str, name: str) -> Any:
    return getattr(builtins.__import__(module, fromlist=[name]), name)


def _decorated_later(decorator: Callable[..., Any], function: Any = None, /, **options: Any) -> Any:
    if function is None:
        return partial(_decorated_later, decorator, **options)
    if not callable(function):  # signatures, which are compiled at once
        return decorator(function, **options)
    later = _Later(partial(decorator, function, **options))
    vars(later)["py_func"] = function
    return later


class _Proxy:
    """Stands for the module `name`, which is `target` or one of the packages above it."""

    def __init__(self, name: str, target: str) -> None:
        self._name, self._target = name, target

    def __getattr__(self, attribute: str) -> Any:
        path = f"{self._name}.{attribute}"
        if f"{self._target}.".startswith(f"{path}."):
            return _Proxy(path, self._target)
        if path in _DECORATORS:
            return partial(_decorated_later, _Later(partial(_imported, self._name, attribute)))
        return getattr(importlib.import_module(self._name), attribute)


def _hand_on_later(module: ModuleType) -> None:
    later = {name: item for name, item in vars(module).items() if isinstance(item, _Later | _Proxy)}
    for name in later:
        delattr(module, name)

    def real(name: str) -> Any:
        if (item := later.get(name)) is None:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return item._real() if isinstance(item, _Later) else importlib.import_module(item._name)

    vars(module)["__getattr__"] = real


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        def put_off(name: str, scope: Any = None, local: Any = None, names: Sequence[str] = (), level: int = 0) -> Any:
            whole = resolve_name("." * level + name, module.__package__)
            for target in (target for target in _PUT_OFF[self.name] if target not in sys.modules):
                if not names and whole == target:  # import a.b
                    return _Proxy(target.partition(".")[0], target)
                if [f"{whole}.{one}" for one in names or ()] == [target]:  # from a import b
                    return _Proxy(whole, target)
                if whole == target and "*" not in names:  # from a.b import c
                    return SimpleNamespace(**{one: _Later(partial(_imported, target, one)) for one in names})
            return builtins.__import__(name, scope, local, names, level)

        vars(module)["__builtins__"] = vars(builtins) | {"__import__": put_off}
        super().exec_module(module)
        if self.name in _HANDING_ON:
            _hand_on_later(module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _PUT_OFF else None
        if spec is None or spec.origin is None or type(spec.loader) is not SourceFileLoader:
            return None
        spec.loader = _Loader(name, spec.origin)
        return spec
