"""`python -m docs.figures.draw`: the pictures of Start and the guides, from the results of their own commands."""

import base64
import contextlib
import io
import json
import re
import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from PIL import Image
from selenium.webdriver.common.keys import Keys

import gadgets
from gadgets.export.figures import styled
from tests.support.browser import Viewer, chromium
from tests.support.manual import follow
from tests.support.online import read_images

HERE = Path(__file__).resolve().parent


def brain() -> bytes:
    return Path("result.png").read_bytes()


def viewer() -> bytes:
    with chromium() as browser:
        page = Viewer(browser, Path("result.html").resolve())
        regions = {"white": ("circle", (76, 150), (80, 150)), "thalamus": ("box", (118, 132), (128, 144))}
        for name, shape in regions.items():
            page.draw(*shape)
            page.all(".region input")[-1].send_keys(Keys.CONTROL, "a", Keys.NULL, name, Keys.ENTER)
        page.point((80, 100), (80, 100))
        return browser.get_screenshot_as_png()


def motion() -> bytes:
    figure = Figure((11, 3.8), layout="constrained")
    *images, plot = figure.subplots(1, 3)
    for axis, name, title in zip(
        images, ("uncorrected", "corrected"), ("Without correction", "Corrected"), strict=True
    ):
        _show(axis, gadgets.load_result(f"{name}.h5")["mean"].values[0], title, "gray", 0, 220)
    poses = json.loads(read_images("corrected.h5")[0].meta["bayesrecon_poses"])
    labels = {"y": "Shift down (mm)", "x": "Shift to the right (mm)", "angle": "Turn (degrees)"}
    for (key, label), style in zip(labels.items(), ("o-", "s-", "^-"), strict=True):
        plot.plot([pose[key] for pose in poses], style, label=label)
    plot.set(title="The poses that were found", xlabel="Shot")
    plot.legend(loc="upper left", frameon=False)
    return _png(figure)


def t2() -> bytes:
    data, figure = gadgets.load_result("t2.h5").isel(slice=0), Figure((11, 3.5), layout="constrained")
    panels = (
        (data["mean"].isel(contrast=0), "First echo", "gray", 0, 200),
        (data["map"], "T2 (ms)", "viridis", 50, 150),
        (data["map_std"], "Standard deviation of T2 (ms)", "plasma", 0, 25),
    )
    for axis, (pixels, *looks) in zip(figure.subplots(1, 3), panels, strict=True):
        figure.colorbar(_show(axis, pixels.values, *looks))
    return _png(figure)


def plan() -> bytes:
    """The page's picture of its last setting."""
    return base64.b64decode(re.findall(r'data:image/png;base64,([^"]+)', Path("full_plan.html").read_text())[-1])


def _show(axis: Axes, pixels: np.ndarray, title: str, colours: str, low: float, high: float) -> AxesImage:
    axis.set_title(title)
    axis.set_axis_off()
    return axis.imshow(pixels, matplotlib.colormaps[colours].with_extremes(bad="black"), vmin=low, vmax=high)


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()


def main() -> None:
    pages = {brain: "start", viewer: "start", motion: "guides/motion", t2: "guides/maps", plan: "guides/plan"}
    for draw, page in pages.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            follow((HERE.parent / f"{page}.md").read_text(encoding="utf-8"), Path(page).name)
            with styled():
                picture = Image.open(io.BytesIO(draw())).convert("RGB")
        picture.save(HERE / f"{draw.__name__}.png", optimize=True)


if __name__ == "__main__":
    main()
