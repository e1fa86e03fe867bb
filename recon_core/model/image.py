"""The axes of an image.

Callers and encodings hold an image as a complex array (component, y, x). A component is one set of coil maps.
The chains hold it as float32 parts (component, part, x, y): real then imaginary, with phase encoding contiguous.
A real image has one part. Where frames or planes are sampled together, each is a member of the image, and the
components are the first set of every member, then the second.
"""

from collections.abc import Sequence

import numpy as np


def to_parts(image: np.ndarray, parts: int = 2) -> np.ndarray:
    """The first `parts` parts (component, part, x, y) of an image (component, y, x)."""
    turned = image.transpose(0, 2, 1)
    return np.ascontiguousarray(np.stack([turned.real, turned.imag][:parts], axis=1), np.float32)


def from_parts(parts: np.ndarray) -> np.ndarray:
    """The image (component, y, x) that `to_parts` was given."""
    return (parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else parts[:, 0]).transpose(0, 2, 1)


def magnitude(parts: np.ndarray) -> np.ndarray:
    """The root sum of squares over the axes (component, part). A single real part keeps its sign."""
    channels = parts.reshape(-1, *parts.shape[2:])
    return channels[0].copy() if len(channels) == 1 else np.sqrt(np.square(channels).sum(0))


def joined(members: Sequence[np.ndarray]) -> np.ndarray:
    """The members' arrays, each with axes (set, ...), as one with axes (component, ...)."""
    return np.stack(members, axis=1).reshape(-1, *members[0].shape[1:])


def member_of(index: int, count: int) -> slice:
    """The components of one of `count` members."""
    return slice(index, None, count)
