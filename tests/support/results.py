"""Finished slices and result files that are made up directly, with no sampling, for tests of what is written."""

from types import SimpleNamespace
from xml.sax.saxutils import escape

import ismrmrd
import numpy as np

from gadgets.export import OutputOptions, open_outputs
from recon_core.result import Diagnostics
from recon_core.settings import Settings
from recon_core.simulation import asymmetric_object

EVERY_FORMAT = {"png": True, "dicom": True, "nifti": True, "report": True}
AXIAL = np.eye(3)


def header_xml(**sections):
    """A header that holds only these sections, each a dictionary of element names and text."""
    parts = (
        f"<{section}>{''.join(f'<{name}>{escape(text)}</{name}>' for name, text in values.items())}</{section}>"
        for section, values in sections.items()
    )
    return f'<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">{"".join(parts)}</ismrmrdHeader>'.encode()


def diagnostics(warnings=()):
    steps = np.arange(0, 200, 10)
    return Diagnostics(
        sampler="langevin", prior="tv", converged=True, stopped_by="precision", steps=200, burn_in=50,
        effective_sample_size=81.5, r_hat=1.02, monte_carlo_error=0.06, noise_std=3.0, thermal_noise_std=2.9,
        noise_source="noise scan", prior_weight=0.4, residual=1.03, model_fits=True, virtual_coils=4, seconds=0.5,
        warnings=tuple(warnings), traces={"energy": np.sin([steps, steps + 1])}, trace_steps=steps,
    )  # fmt: skip


def finished_slice(pixels=None, position=(0, 0, 0), axes=AXIAL, size_mm=(64, 72, 4), warnings=(), **counters):
    """A mean of `pixels` and a map that is a hundredth of it plus a floor. `axes` holds read, phase and slice."""
    pixels = asymmetric_object((24, 32)) if pixels is None else pixels
    geometry = dict(zip(("read_dir", "phase_dir", "slice_dir"), map(tuple, axes), strict=True))
    geometry |= {"position": tuple(position), "field_of_view": size_mm}
    images = [
        ismrmrd.Image.from_array(np.float32(values), image_series_index=series, **geometry, **counters)
        for series, values in ((1, pixels), (2, (pixels + 0.1 * pixels.max()) / 100))
    ]
    for image in images:
        image.meta["ImageComments"] = " ".join(warnings) or "σ from the noise scan"
    mask = np.broadcast_to(np.arange(len(pixels))[:, None] % 2 == 0, pixels.shape)
    return SimpleNamespace(images=images, diagnostics=diagnostics(warnings), mask=mask)


def with_series(finished, number, stack):
    """The slice with one more series, of these images."""
    for values in stack:
        head = finished.images[0].getHead()
        head.image_series_index, head.image_index = number, len(finished.images)
        finished.images.append(ismrmrd.Image(head, data=np.float32(values)))
    return finished


def sampled_slice(seed=0, count=16, **arguments):
    """A textured slice whose posterior samples share an offset, so that their pixels are correlated."""
    random = np.random.default_rng(seed)
    pixels = asymmetric_object((24, 32)) + random.uniform(10, 20, (24, 32))
    samples = pixels + random.normal(size=(count, 24, 32)) + random.normal(size=(count, 1, 1))
    return with_series(finished_slice(pixels, **arguments), 6, samples)


def write_slices(path, slices=None, xml=None, notices=(), errors=(), **options):
    with open_outputs(path, xml or header_xml(), Settings(seed=7), OutputOptions(**options)) as outputs:
        for finished in [finished_slice()] if slices is None else slices:
            outputs.add(finished)
        for text in notices:
            outputs.note("warning", text)
        for text in errors:
            outputs.note("error", text)
    return path


def true_values(item):
    """Of a DICOM image."""
    (mapping,) = item.RealWorldValueMappingSequence
    return item.pixel_array * mapping.RealWorldValueSlope + mapping.RealWorldValueIntercept


def listing(folder):
    """Everything in a folder, hidden or not."""
    return sorted(path.name for path in folder.iterdir())
