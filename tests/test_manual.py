"""Every block of Start and of the guides runs, and prints what its page shows."""

import re
from argparse import ArgumentParser

import pytest
from matplotlib import pyplot

from gadgets.cli import COMMANDS, main, module_of
from tests.support.manual import INSTALL, ROOT, commands_of, follow, is_same_output, steps_of
from tests.support.own_files import WRITERS

PAGES = [ROOT / "docs" / "start.md", *sorted((ROOT / "docs" / "guides").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield tmp_path
    pyplot.close("all")


@each_page
def test_a_page_can_be_followed(page, folder):
    text = page.read_text(encoding="utf-8")
    assert any(step.shown for step in steps_of(text)), "a page shows some output"
    if page.stem in WRITERS:
        WRITERS[page.stem](folder)
    follow(text, page.stem)
    for name in re.findall(r"(?:[Oo]pen|labels on) `([\w/.]+)`", text):
        assert (folder / name).is_file(), f"the page says to open {name}"


def test_the_readme_installs_and_then_reconstructs(folder):
    first, *others = steps_of((ROOT / "README.md").read_text(encoding="utf-8"))
    assert first.code.splitlines()[0] == INSTALL and [step.code for step in others] == ["make test\n"]
    (folder / "test_data").symlink_to(ROOT / "test_data")
    (words,) = commands_of(first.code)
    assert main(words) == 0 and (folder / "out" / "result.html").is_file()


def test_the_flags_and_commands_in_the_prose_exist():
    flags = set()
    for name in COMMANDS:
        parser = ArgumentParser()
        module_of(name).add_arguments(parser)
        flags |= set(re.findall(r"--[\w-]+", parser.format_usage()))
    for page in (ROOT / "README.md", *PAGES):
        code = " | ".join(re.findall(r"(?<!`)`([^`\n]+)`(?!`)", page.read_text(encoding="utf-8")))
        assert set(re.findall(r"--[\w-]+", code)) <= flags, page.name
        assert set(re.findall(r"bayesrecon (\w[\w-]*)", code)) <= set(COMMANDS), page.name


@pytest.mark.parametrize(
    ("markdown", "complaint"),
    [
        ("```bash\nbayesrecon warm\n```", "would not be run"),
        ("```\nbayesrecon warm\n```", "would not be run"),
        ("1. Run\n   ```sh\n   bayesrecon warm\n   ```", "would not be run"),
        ("Run\n\n    bayesrecon warm\n", "would not be run"),
        ("```sh\nls\n```", "would not be run"),
        ("```sh\npip install other\n```", "would not be run"),
        ("```sh\nbayesrecon info a.h5 > a.txt\n```", "would not be run"),
        ("```python\n```\nThen:\n```text\nbayesrecon warm\n```", "no command gives"),
        ("```sh\nbayesrecon info absent.h5\n```", "error: .*absent.h5"),
        ("```python\nprint(2)\n```\n\n```text\n3\n```", "But it prints"),
    ],
)
def test_a_block_that_is_not_run_or_is_wrong_fails(markdown, complaint, folder):
    with pytest.raises(AssertionError, match=complaint):
        follow(markdown)


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("mean  31.54  0.22", "mean 31.7 0.23", True),
        ("mean 160", "mean 159.9", True),
        ("mean 31.54", "mean 33.1", False),
        ("mean 31.54", "mean -31.54", False),
        ("mean 31.54", "median 31.54", False),
        ("256 lines", "255 lines", False),
        ("bayesrecon 0.1.0", "bayesrecon 0.1.1", False),
        ("...\nb\n...", "a\nb", True),
        ("...\nb", "a\nb\nc", False),
        ("b", "warning\nb", False),
    ],
)
def test_output_is_held_to_its_words_and_numbers(shown, printed, is_same):
    assert is_same_output(shown.splitlines(), printed.splitlines()) == is_same
