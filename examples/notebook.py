"""What a notebook needs: a file as labelled arrays, a volume, a picture, and saving. See docs/guides/python.md."""

from pathlib import Path

import numpy as np

import gadgets
import recon_core
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import asymmetric_object, simulate_kspace
from recon_core.simulation.kspace import complex_noise

data = gadgets.reconstruct_file(Path(__file__).parents[1] / "test_data" / "multislice.h5", workers=1, progress=True)
sound = data["mean"].where(data["verdict"] == "sound")
print("Sound images:", int(sound.notnull().all(["y", "x"]).sum()))

one_slice = simulate_kspace(asymmetric_object((32, 20)), coils=4).kspace
kspace = to_kspace(one_slice[:, None] * np.hanning(12)[:, None, None], axes=[1])  # (coil, kz, ky, kx)
kspace += complex_noise(kspace.shape, 1, np.random.default_rng(0))
volume = recon_core.reconstruct_volume(kspace, map_sets=1, coil_maps=True, complex_mean=True, progress=True)
volume.plot().savefig("volume.png")
volume.save("volume.npz")
print(
    "The saved volume is the same:", int(np.array_equal(recon_core.Reconstruction.load("volume.npz").std, volume.std))
)

coils = to_image(kspace, axes=[1, 2, 3])
left = np.linalg.norm(coils - volume.coil_maps * volume.complex_mean) / np.linalg.norm(coils)
print(f"Share of the coils' signal that maps × mean explain: {1 - left**2:.4f}")
