"""Presets, config texts and parameters, and the OpenRecon card that produces them."""

import base64
import json
import re
from pathlib import Path

import pytest

from gadgets.online import openrecon
from gadgets.online.request import Request
from gadgets.options.presets import chain_paths, preset_names
from recon_core.errors import SettingsError
from recon_core.settings import Settings

CHAIN = """<configuration><stream>
<external><execute name="another.gadget"/><configuration><property name="gain" value="2"/></configuration></external>
<external><execute name="gadgets.bayesian_recon"/><configuration><property name="seed" value="4"/></configuration>
</external></stream></configuration>"""


def settings_of(text, base=None):
    request = Request("float")
    assert request.read_config_text(text) == []
    return request.settings(base or Settings())


@pytest.mark.parametrize(
    "text",
    [
        '<configuration><property name="seed" value="4"/></configuration>',
        '<configuration xmlns="urn:x"><property><name>Seed</name><value>4</value></property></configuration>',
        CHAIN,
        "# a comment\r\nSEED = 4\r\n",
        '{"version": "1.1.0", "parameters": {"seed": "4", "customconfig": ""}}',
    ],
)
def test_every_form_of_config_text_gives_the_same_settings(text):
    assert settings_of(text) == Settings(seed=4)


def test_a_gadget_without_configuration_gets_the_defaults():
    assert settings_of('<?xml version="1.0"?>\n') == Settings()


def test_options_lie_over_the_preset_and_the_preset_over_the_servers_flags():
    base = Settings(prior="adaptive", seed=2, precision=0.5)
    settings = settings_of('config = "paper"\nprecision = 0.2', base)
    assert settings == Settings(sampler="split-gibbs", prior="tv", seed=2, precision=0.2)
    assert settings_of('config = "fast"\nPrecision = 0.2').precision == 0.2


def test_every_shipped_preset_and_chain_is_valid():
    assert len({settings_of(name) for name in preset_names()}) == len(preset_names()) == 4
    samplers = {path.name: settings_of(path.read_text()).sampler for path in chain_paths()}
    assert [name for name, sampler in samplers.items() if sampler == "split-gibbs"] == ["bayesrecon_paper.xml"]


def test_a_name_is_never_a_path_or_a_module(tmp_path):
    (tmp_path / "mine.toml").write_text("seed = 1")
    for name in (str(tmp_path / "mine.toml"), "../configs/fast", "os", "*"):
        with pytest.raises(SettingsError, match="the presets are default, fast, paper, precise"):
            Request("float", preset=name).settings(Settings())


def test_a_foreign_chain_gets_the_defaults_and_a_warning():
    request = Request("float")
    (warning,) = request.read_config_text(CHAIN.replace("gadgets.bayesian_recon", "a.third"))
    assert "default options" in warning and request.settings(Settings()) == Settings()


@pytest.mark.parametrize("text", ['<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', '{"a":' * 100_000, "seed = = 1"])
def test_unreadable_text_is_refused(text):
    with pytest.raises(SettingsError, match="valid"):
        settings_of(text)


def test_the_openrecon_card_keeps_to_the_consoles_rules():
    card = json.loads(base64.b64decode(openrecon.label_value()))["parameters"]
    assert len({parameter["id"] for parameter in card}) == len(card) <= 14
    assert all(re.fullmatch("[A-Za-z0-9]+", parameter["id"]) and parameter["type"] != "double" for parameter in card)
    assert openrecon.LABEL in (Path(__file__).parents[3] / "docker" / "Dockerfile").read_text()


@pytest.mark.parametrize("preset", preset_names())
def test_an_untouched_openrecon_card_leaves_its_preset_alone(preset):
    card = {parameter["id"]: str(parameter["default"]) for parameter in openrecon.description()["parameters"]}
    assert settings_of(json.dumps({"parameters": card | {"config": preset}})) == settings_of(preset)
