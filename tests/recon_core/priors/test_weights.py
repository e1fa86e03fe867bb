"""A prior's file is either read as it was written, or refused in one line."""

import io
import zipfile

import numpy as np
import pytest

from recon_core import SettingsError
from recon_core.priors.weights import SHIPPED, read_weights

ARRAYS = read_weights(SHIPPED).arrays | {"format": np.array(1)}


def npy(array):
    np.save(content := io.BytesIO(), array)
    return content.getvalue()


def archive(compression=zipfile.ZIP_STORED, **changes):
    """A change is an array, the bytes of its member, or None to leave it out."""
    with zipfile.ZipFile(content := io.BytesIO(), "w", compression) as file:
        for name, item in (ARRAYS | changes).items():
            if item is not None:
                file.writestr(
                    zipfile.ZipInfo(f"{name}.npy"), item if isinstance(item, bytes) else npy(item), compression
                )
    return content.getvalue()


def outcome(path, content):
    path.write_bytes(content)
    try:
        arrays = read_weights(path).arrays
    except SettingsError as error:
        assert str(error).startswith(f"{path} is not a prior") and len(str(error).splitlines()) == 1
        return str(error)
    assert all(np.array_equal(array, ARRAYS[name]) for name, array in arrays.items())
    return "read"


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_wrong_byte_anywhere_is_refused_or_harmless(tmp_path, compression):
    whole, random = archive(compression), np.random.default_rng(0)
    assert outcome(tmp_path / "prior.npz", whole) == "read"
    places = [*range(0, 200, 3), *random.integers(len(whole), size=40), *range(len(whole) - 160, len(whole))]
    damaged = (whole[:at] + bytes([whole[at] ^ 1 << random.integers(8)]) + whole[at + 1 :] for at in places)
    assert sum("it is damaged" in outcome(tmp_path / "prior.npz", content) for content in damaged) > 100


def test_a_header_that_hides_the_end_of_its_member_is_refused(tmp_path):
    """As half-precision numbers, only half of the member would be read."""
    header = npy(ARRAYS["hidden"])[:128]
    content = archive().replace(header, header.replace(b"<f4", b"<f2"))
    assert "it is damaged (Bad CRC-32" in outcome(tmp_path / "prior.npz", content)


CAUSES = [
    ({"format": np.array([1, 1])}, "its 'format' must be one number"),
    ({"format": np.array("one\ntwo")}, "its 'format' must be one number"),
    ({"format": np.array(1j)}, "its 'format' must be one number"),
    ({"format": np.array(np.inf)}, "its format is inf, and this version reads 1"),
    ({"format": np.array(2)}, "its format is 2, and this version reads 1"),
    ({"format": None}, "it has no format"),
    ({"pooling": None}, "it has no matrix 'pooling'"),
    ({"biases": np.zeros(3)}, "it has no matrix 'biases'"),
    ({"tails": None}, "it has no array 'tails'"),
    ({"tails": np.full(16, 1e300)}, "'tails' must hold finite numbers"),
    ({"tails": np.array([None] * 16)}, "it is damaged (Object arrays"),
    ({"tails": b"text"}, "it is damaged"),
    ({"tails": npy(ARRAYS["tails"]).replace(b"(16,)", b"(16,(")}, "it is damaged"),
    ({"tails": npy(ARRAYS["tails"]).replace(b"(16,), }" + b" " * 15, b"(16" + b"0" * 15 + b",), }")}, "it is damaged"),
    ({"tails": np.zeros(2**22)}, "it holds more than 16 MB"),
    ({"dilations": np.array([1, 1.5])}, "'dilations' must be whole numbers"),
]


@pytest.mark.parametrize(("change", "cause"), CAUSES)
def test_a_wrong_member_is_named(tmp_path, change, cause):
    assert cause in outcome(tmp_path / "prior.npz", archive(zipfile.ZIP_DEFLATED, **change))
