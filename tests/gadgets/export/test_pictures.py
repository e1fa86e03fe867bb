import json
import subprocess
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

from tests.support.results import finished_slice, with_series, write_slices


def test_pictures_survive_empty_images_flat_traces_and_missing_details(tmp_path):
    flat, bare = finished_slice(np.zeros((8, 9))), finished_slice(np.full((8, 9), np.nan), slice=1)
    traces = {"flat": np.zeros((2, 20)), "undefined $x^": np.full((1, 20), np.nan)}
    flat.diagnostics = replace(flat.diagnostics, traces=traces, r_hat=np.nan)
    bare.diagnostics = bare.mask = None
    write_slices(tmp_path / "out.h5", [flat, bare], report=True, png=True)
    assert 'id="mean-1"' in (tmp_path / "out.html").read_text(encoding="utf-8")
    Image.open(tmp_path / "out.png").verify()


@pytest.mark.parametrize("unit", [1e-7, 1e6])
def test_png_shows_both_series_upright_and_in_true_proportion(tmp_path, unit):
    pixels = np.zeros((20, 40))
    pixels[:10, :10] = unit  # 100 mm down and 25 mm across
    write_slices(tmp_path / "out.h5", [finished_slice(pixels, size_mm=(100, 200, 5))], png=True)
    picture = Image.open(tmp_path / "out.png")
    assert json.loads(picture.text["Comment"])["seed"] == 7
    for brightest in ((255, 255, 255), matplotlib.colormaps["inferno"](1.0, bytes=True)[:3]):
        lit = (np.asarray(picture.convert("RGB")) == brightest).all(axis=-1)
        rows, columns = np.flatnonzero(lit.sum(1) > 50), np.flatnonzero(lit.sum(0) > 50)
        assert len(rows) / len(columns) == pytest.approx(4, rel=0.1)
        assert rows.mean() < picture.height / 2


def test_png_of_a_long_series_stays_small(tmp_path):
    write_slices(tmp_path / "out.h5", [finished_slice(slice=index) for index in range(40)], png=True)
    assert max(Image.open(tmp_path / "out.png").size) < 2000


def test_png_shows_contrast_recovery_on_a_fixed_scale(tmp_path):
    write_slices(tmp_path / "out.h5", [with_series(finished_slice(), 7, [np.full((24, 32), 0.5)])], png=True)
    half = matplotlib.colormaps["viridis"](0.5, bytes=True)[:3]
    assert (np.asarray(Image.open(tmp_path / "out.png").convert("RGB")) == half).all(-1).sum() > 400**2


def test_a_run_that_draws_nothing_loads_nothing_to_draw_or_train_with(tmp_path):
    program = f"""
import sys
from gadgets.cli import main
from gadgets.quick_start import put_off_slow_imports
put_off_slow_imports()
assert main(["recon", "test_data/demo.h5", "-o", r"{tmp_path}/out.h5", "--prior", "learned", "--max-steps", "20"]) == 0
print(sorted({{"matplotlib", "jinja2", "torch", "xarray"}} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"
