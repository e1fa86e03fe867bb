import base64
import io
import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from gadgets.export.pictures import HEAT, colour
from recon_core.simulation import asymmetric_object
from tests.support.results import finished_slice, header_xml, write_slices

MARKUP = """</dd><script>alert("x")</script><img src=x onerror='y'> &amp; {0} ü"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.elements if tag == name]


def test_report_shows_every_slice_and_needs_no_other_file(tmp_path):
    write_slices(tmp_path / "out.h5", [finished_slice(slice=index) for index in range(2)], report=True)
    page = Page(tmp_path / "out.html")
    captions = ["MMSE image", "Uncertainty (standard deviation)", "Overlay", "Sampling pattern"]
    assert [image["alt"] for image in page.all("img")] == captions * 2
    assert len(page.all("polyline")) == 4
    assert {"Slice 0", "Slice 1", "Split R-hat", "1.02", "50.0% of k-space measured"} <= set(page.texts)
    assert any("format 1, seed 7" in text for text in page.texts)
    links = [value for _, attributes in page.elements for name, value in attributes.items() if name in ("src", "href")]
    assert all(link.startswith(("data:image/png;base64,", "#")) for link in links)
    mean = Image.open(io.BytesIO(base64.b64decode(page.all("img")[0]["src"].partition(",")[2])))
    np.testing.assert_allclose(mean.convert("L"), asymmetric_object((24, 32)), atol=1)


def test_text_stays_text_in_the_report(tmp_path):
    xml = header_xml(subjectInformation={"patientName": MARKUP}, measurementInformation={"protocolName": MARKUP})
    write_slices(tmp_path / "<script>.h5", [finished_slice(warnings=[MARKUP])], xml, notices=[MARKUP], report=True)
    page = Page(tmp_path / "<script>.html")
    assert page.texts.count(MARKUP) == 4
    assert not page.all("script") and len(page.all("img")) == 4


def test_pictures_survive_empty_images_flat_traces_and_missing_details(tmp_path):
    flat, bare = finished_slice(np.zeros((8, 9))), finished_slice(np.full((8, 9), np.nan), slice=1)
    traces = {"flat": np.zeros((2, 20)), "undefined": np.full((1, 20), np.nan)}
    flat.diagnostics = replace(flat.diagnostics, traces=traces, r_hat=np.nan)
    bare.diagnostics = bare.mask = None
    write_slices(tmp_path / "out.h5", [flat, bare], report=True, png=True)
    page = Page(tmp_path / "out.html")
    assert len(page.all("img")) == 7 and not any("nan" in line["points"] for line in page.all("polyline"))
    Image.open(tmp_path / "out.png").verify()


@pytest.mark.parametrize("unit", [1e-7, 1e6])
def test_png_shows_both_series_upright_and_in_true_proportion(tmp_path, unit):
    pixels = np.zeros((20, 40))
    pixels[:10, :10] = unit  # 100 mm down and 25 mm across
    write_slices(tmp_path / "out.h5", [finished_slice(pixels, size_mm=(100, 200, 5))], png=True)
    picture = Image.open(tmp_path / "out.png")
    assert json.loads(picture.text["Comment"])["seed"] == 7
    for brightest in ((255, 255, 255), HEAT[-1]):
        lit = (np.asarray(picture) == brightest).all(axis=-1)
        rows, columns = np.flatnonzero(lit.sum(1) > 50), np.flatnonzero(lit.sum(0) > 50)
        assert len(rows) / len(columns) == pytest.approx(4, rel=0.1)
        assert rows.mean() < picture.height / 2


def test_png_of_a_long_series_stays_small(tmp_path):
    write_slices(tmp_path / "out.h5", [finished_slice(slice=index) for index in range(40)], png=True)
    assert max(Image.open(tmp_path / "out.png").size) < 2000


def test_heat_colours_grow_lighter_all_the_way():
    lightness = np.asarray(colour(np.linspace(0, 1, 32)[None], HEAT).convert("L"), int)
    assert (np.diff(lightness) > 0).all()
