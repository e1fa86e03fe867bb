"""The width of the vector registers that Numba compiles for."""

from numba.core import codegen, config

_FEATURES = getattr(config, "CPU_FEATURES", None)

#: Floats in a register. Code for either width is right on any processor, and quickest on its own.
REGISTER_FLOATS = 16 if "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES) else 8
