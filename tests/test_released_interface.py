"""What each release offered, as that release recorded it in test_data/interface_*.json. Things may be added."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import h5py
import ismrmrd
import pytest

from gadgets.cli import main
from recon_core.settings import find_option

ROOT = Path(__file__).parents[1]
RECORDS = [json.loads(path.read_text()) for path in sorted((ROOT / "test_data").glob("interface_*.json"))]


def recorded(kind):
    return [pytest.param(*item, id=item[0]) for record in RECORDS for item in record[kind].items()]


def described(parameter):
    """As in the record: * marks a keyword, and = a default, with its value if that is a plain one."""
    stars = {parameter.KEYWORD_ONLY: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    if parameter.default is parameter.empty:
        return stars + parameter.name
    is_plain = isinstance(parameter.default, int | float | str | tuple | None)
    return f"{stars}{parameter.name}={repr(parameter.default).replace(' ', '') if is_plain else ''}"


@pytest.mark.parametrize(("name", "signature"), recorded("names"))
def test_a_name_keeps_its_import_path_and_its_arguments(name, signature):
    found = pkgutil.resolve_name(name)
    if signature is None:
        return
    old, new = signature.split(), [described(item) for item in inspect.signature(found).parameters.values()]
    positional = [word for word in old if not word.startswith("*")]
    assert new[: len(positional)] == positional and set(old) <= set(new)
    assert all("=" in word or word.startswith("**") for word in set(new) - set(old)), "a new argument needs a default"


@pytest.mark.parametrize(("command", "flags"), recorded("flags"))
def test_a_command_keeps_its_flags(capsys, command, flags):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags.split()) <= set(re.findall(r"--?[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("record", RECORDS)
def test_options_keep_their_choices_and_configs_their_names(record):
    for name, choices in record["choices"].items():
        assert set(choices.split()) <= set(find_option(name).choices)
    assert set(record["configs"].split()) <= {path.name for path in (ROOT / "configs").iterdir()}


def test_a_result_keeps_its_layout(tmp_path):
    options = ["--max-steps", "40", "--phase", "--credible-interval", "0.9", "--posterior-samples", "1"]
    assert main(["recon", str(ROOT / "test_data" / "multislice.h5"), "-o", str(tmp_path / "out.h5"), *options]) == 0
    released = RECORDS[0]["result"]
    with h5py.File(tmp_path / "out.h5") as file:
        for name, form in released["datasets"].items():
            assert f"{file[name].dtype.kind}{file[name].dtype.itemsize} {file[name].ndim}" == form, name
        metas = [ismrmrd.Meta.deserialize(file[f"dataset/image_{number}/attributes"][0]) for number in range(1, 7)]
        record = json.loads(file["bayesrecon/slices"][0])
        found = {"attributes": file["bayesrecon"].attrs, "meta": metas[0], "record": record}
        for kind, names in (found | {"figures": record["figures"]}).items():
            assert set(released[kind].split()) <= set(names), kind
        assert file["bayesrecon"].attrs["format_version"] == 1
    assert [meta["SequenceDescriptionAdditional"] for meta in metas] == released["series"]
