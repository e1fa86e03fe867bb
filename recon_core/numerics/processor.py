"""The processor that kernels are compiled for: this one, unless Numba's variables in the environment name another."""

from __future__ import annotations

import os
from typing import NamedTuple

from llvmlite import binding

_V2 = "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3"
_V3 = f"{_V2} avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"

#: The levels of x86-64 and what each needs, in LLVM's words. NumPy itself needs the lowest.
LEVELS = {
    "x86-64-v4": f"{_V3} avx512bw avx512cd avx512dq avx512f avx512vl",
    "x86-64-v3": _V3,
    "x86-64-v2": _V2,
}


class Target(NamedTuple):
    """A processor's name and its features, as LLVM takes them."""

    name: str
    features: str = ""

    @property
    def level(self) -> str | None:
        """The highest of the `LEVELS` whose code it runs."""
        if self.name in LEVELS and not self.features:
            return self.name
        present = {feature[1:] for feature in self.features.split(",") if feature.startswith("+")}
        return next((level for level, needs in LEVELS.items() if present.issuperset(needs.split())), None)

    def as_environment(self) -> dict[str, str]:
        """What makes a new process compile for it."""
        return {"NUMBA_CPU_NAME": self.name, "NUMBA_CPU_FEATURES": self.features}


def _host_features() -> str:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot tell on every system
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features.update(
            {name: False for name in features if name.startswith(("avx", "fma", "f16c", "vaes", "vpclmul"))}
        )
    return str(features.flatten())


_NAME = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
TARGET = Target(_NAME, os.environ.get("NUMBA_CPU_FEATURES", "" if _NAME == "generic" else _host_features()))

#: Floats in a register. Code for either width is right on any processor, and quickest on its own.
REGISTER_FLOATS = 16 if TARGET.level == "x86-64-v4" else 8
