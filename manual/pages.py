"""The pages that are generated, and the module that writes each."""

from pathlib import Path

from manual import commands, findings, interface, options

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
PAGES = {"commands.md": commands, "options.md": options, "findings.md": findings, "python.md": interface}


def text_of(name: str) -> str:
    module = PAGES[name]
    source = module.__name__.replace(".", "/")
    note = f"<!-- Generated from the code by {source}.py. Do not edit: run `make reference`. -->"
    return "\n\n".join(block.strip() for block in (note, *module.blocks()) if block) + "\n"
