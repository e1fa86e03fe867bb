"""The site's settings, on a small checkout: links work, and every fault of a page fails the build."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("sphinx", reason="needs the extra 'docs'")

ROOT = Path(__file__).parents[2]
FILES = {
    "README.md": "# Read me\n\n[a](docs/start.md#t2-and---png) [b](examples) [c](CITATION.cff)",
    "CONTRIBUTING.md": "# Contributing",
    "CITATION.cff": "title: x",
    "examples/one.py": "print('first example')\n",
    "gadgets/cli.py": "print('no page')\n",
    "docs/index.md": "# Manual\n\n[z](guides/z.md) [a](guides/a.md) [r](reference/r.md)",
    "docs/start.md": "# Start\n\n## T2* and `--png`\n\n[here](#start)",
    "docs/guides/z.md": "# Zebra\n\n[one](../../examples/one.py) [cli](../../gadgets/cli.py) [r](../../README.md)",
    "docs/guides/a.md": "# Aardvark",
    "docs/reference/r.md": "# Rows",
    "docs/method/m.md": "# Model",
}


def build(folder, changes):
    """With the Makefile's own command."""
    for name, text in (FILES | changes).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    shutil.copytree(ROOT / "manual" / "site", folder / "manual" / "site")
    (folder / "manual" / "__init__.py").touch()
    words = re.search(r"/sphinx-build (.*)", (ROOT / "Makefile").read_text())[1].split()
    return subprocess.run([sys.executable, "-m", "sphinx", *words], cwd=folder, capture_output=True, text=True)


def test_a_sound_manual_gives_a_site_that_stands_alone(tmp_path):
    done = build(tmp_path, {})
    assert (done.returncode, done.stderr) == (0, "")
    site = tmp_path / "out" / "site"
    for page in site.rglob("*.html"):
        text = re.sub(r'<a href="https:[^>]*>', "", page.read_text(encoding="utf-8"))  # the theme's credit
        for target in re.findall(r'(?:href|src)="([^"#?]+)', text):
            assert (page.parent / target).is_file(), (page, target)
    assert not [
        path for path in site.rglob("*.css") if re.search(r"@import|url\(\W*(http|//)", path.read_text("utf-8"))
    ]
    guide = (site / "docs/guides/z.html").read_text(encoding="utf-8")
    assert re.findall(r'"caption-text">(\w+)', guide) == ["Start", "Guides", "Reference", "Method"]
    assert re.search(r"toctree-l1[^\n]*Zebra[^\n]*\n[^\n]*Aardvark", guide)
    assert re.search(r'href="[^"]*/cli\.py"', guide) and 'href="../../examples/one.html"><span' in guide
    assert "first example" in (site / "examples/one.html").read_text(encoding="utf-8")
    assert "zebra" in (site / "searchindex.js").read_text(encoding="utf-8")


def test_each_fault_is_named_and_fails_the_build(tmp_path):
    faults = {
        "README.md": ("[x](docs/start.md#no-heading)", "no-heading"),
        "CONTRIBUTING.md": ("[x](docs/no-page.md)", "no-page"),
        "docs/start.md": ("[x](#not-here)", "not-here"),
        "docs/guides/a.md": ("[x](../../examples/none.py)", "none.py"),
        "docs/guides/z.md": ("[without its suffix](a)", "'a' names no file"),
        "docs/method/m.md": ("![x](../figures/none.png)", "none.png"),
        "docs/orphan.md": ("", "toctree"),
    }
    done = build(tmp_path, {name: f"# Title\n\n{text}" for name, (text, _) in faults.items()})
    assert done.returncode == 1
    for name, (_, word) in faults.items():
        assert re.search(f"{name}.*{word}", done.stderr), done.stderr
