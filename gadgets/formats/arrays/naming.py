"""Gives the axes of k-space their names, or asks for them."""

from __future__ import annotations

from collections.abc import Sequence

from gadgets.formats.arrays import bart
from gadgets.formats.arrays.axes import Names, evident_axes, fitted, parse_axes, suggestion
from gadgets.formats.arrays.choice import titled
from gadgets.formats.arrays.named import NamedArray
from gadgets.formats.arrays.stored import Contents
from recon_core.errors import ReconError


def named_kspace(contents: Contents, name: str, axes: str | None, points: Sequence[int] | None) -> NamedArray:
    """`axes` is what was typed, and `points` the shape of the trajectory, if there is one."""
    array, is_off_grid = contents.arrays[name], points is not None
    if contents.record.get("series"):
        raise ReconError("it holds images that bayesrecon wrote, and no raw data")
    if len(array.long_axes) < (1 if is_off_grid else 2):
        raise ReconError(f"{titled(name)} has the shape {array.shape}, and k-space needs two axes")
    if axes is not None:
        names: Names | None = fitted(parse_axes(_text(axes)), array, contents.is_column_major)
    elif contents.format == bart.FORMAT:
        names = bart.names_of(array.shape, is_off_grid)
    else:
        names = evident_axes(array, is_off_grid)
    if not array.is_complex and (2 not in array.shape if names is None else "ri" not in names):
        raise ReconError(
            f"{titled(name)} is real ({array.dtype} of shape {array.shape}), as an image is, and k-space is complex"
            + "; if an axis holds the real and imaginary parts, call it ri in --axes" * (2 in array.shape)
        )
    if names is None:
        raise ReconError(
            f"{titled(name)} has the shape {array.shape}, and the file does not say what the axes are; name them in "
            f"that order, as in --axes {suggestion(array, points)}"
        )
    kspace = NamedArray(array, _along_shots(names) if is_off_grid else _on_grid(names))
    if missing := [one for one in (("kx",) if is_off_grid else ("kx", "ky")) if kspace.size(one) < 2]:
        wanted = "sample" if is_off_grid else " and ".join(missing)
        raise ReconError(f"k-space of shape {array.shape} needs {wanted} among its --axes, with a length of 2 or more")
    return kspace


def _text(axes: str | Sequence[str]) -> str:
    """A notebook may give a list."""
    return axes if isinstance(axes, str) else ",".join(axes)


def _on_grid(names: Names) -> Names:
    """Without another name for it, the phase is the phase encoding."""
    if "shot" in names:
        raise ReconError("its shots need a --trajectory; the lines of Cartesian k-space are called ky")
    return names if "ky" in names else tuple("ky" if name == "phase" else name for name in names)


def _along_shots(names: Names) -> Names:
    if "shot" in names and "ky" in names:
        raise ReconError("along a trajectory, --axes takes shot and sample, and no ky beside them")
    return tuple("ky" if name == "shot" else name for name in names)
