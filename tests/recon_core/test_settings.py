import re
from pathlib import Path

import pytest

from recon_core import Settings, SettingsError
from recon_core.settings import OPTIONS


def test_names_and_values_are_read_as_users_write_them():
    settings = Settings().updated(
        {"Max_Steps": " 2e2", "SAMPLER": "Split_Gibbs", "phase": "Yes", "priorweight": "auto"}
    )
    assert settings == Settings(max_steps=200, sampler="split-gibbs", phase=True)
    assert Settings(seed=9).updated(settings.as_options()) == settings


def test_each_sampler_has_its_own_defaults():
    assert (Settings().chosen_prior, Settings(sampler="split-gibbs").chosen_prior) == ("adaptive", "tv")
    assert Settings(precision=0).chosen_precision == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max-step": 100}, "nearest valid one is 'max-steps'"),
        ({"prior": "tvv"}, "one of adaptive, tv"),
        ({"seed": -1}, "between 0 and"),
        ({"seed": 1.5}, "whole number"),
        ({"seed": True}, "whole number"),
        ({"precision": "nan"}, "a number"),
        ({"phase": "perhaps"}, "true or false"),
        ({"wavelet": "bior2.2"}, "orthogonal"),
        ({"sampler": "split-gibbs", "prior": "adaptive"}, "needs 'langevin'"),
        ({"burn-in": 100, "max-steps": 100}, "burn-in"),
        ({"posterior-samples": 40, "max-steps": 40}, "too few steps"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(SettingsError, match=message):
        Settings().updated(options)


def test_the_manual_lists_every_option():
    page = (Path(__file__).parents[2] / "docs" / "options.md").read_text()
    assert re.findall(r"^\| `([a-z-]+)` \|", page, re.MULTILINE)[: len(OPTIONS)] == [option.name for option in OPTIONS]
