"""Three shears move an image as its spectrum at the turned points does."""

import numpy as np
import pytest

from recon_core.model.image import from_parts, to_parts
from recon_core.numerics.shears import Mover
from recon_core.simulation import in_pose
from recon_core.simulation.phantoms import grid


@pytest.mark.parametrize("shape", [(48, 64), (46, 37), (35, 58)])
@pytest.mark.parametrize("spacing", [(1, 1), (1.5, 1)])
def test_a_smooth_object_reaches_its_pose_and_returns(shape, spacing):
    y, x = grid(shape)
    image = np.exp(-((y - 0.1) ** 2 / 0.02 + (x + 0.2) ** 2 / 0.04) + 3j * x)
    parts, ones, there, back = to_parts(np.array([image, np.ones(shape), image, image]))
    mover = Mover(np.array([[0, 0, 0], [2.3, -1.6, 0.15]]), shape, spacing)
    mover.there(1, parts, ones, ones, there)
    mover.back(1, there, ones, ones, back)
    assert np.abs(from_parts(there[None])[0] - in_pose(image, (2.3, -1.6, np.degrees(0.15)), spacing)).max() < 1e-4
    np.testing.assert_allclose(back, parts, atol=1e-4)
