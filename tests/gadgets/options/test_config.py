import pytest

from gadgets.options.config import read_config
from recon_core.errors import SettingsError

TEXT = '# σ, ±\nprior = "tv"\nmax-steps = 200\nphase = true  # extra series\n'


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252", "replace"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.upper().encode(),
        TEXT.title().replace("-", "_").encode(),
    ],
)
def test_however_it_was_saved(tmp_path, content):
    (tmp_path / "options.toml").write_bytes(content)
    assert read_config(tmp_path / "options.toml") == {"prior": "tv", "max-steps": 200, "phase": True}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("max-stpes = 200", "unknown option 'max-stpes'; the nearest valid one is 'max-steps'"),
        ('prior = "tvv"', "must be one of"),
        ("seed = 1\nprior = tv", "line 2.*words in quotes"),
        ("seed = 1\nSEED = 2", "given twice"),
        ("[recon]\nseed = 1", r"remove the \[recon\] line"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    (tmp_path / "options.toml").write_text(text)
    with pytest.raises(SettingsError, match=f"options.toml.*{cause}"):
        read_config(tmp_path / "options.toml")
