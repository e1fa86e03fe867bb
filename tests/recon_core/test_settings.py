import pytest

from recon_core import Settings, SettingsError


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


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "tv", "prior-file": "a.npz"},
        {"prior": "learned", "prior-width": 3},
        {"prior-file": "a", "prior-width": 3},
    ],
)
def test_an_option_that_the_prior_would_ignore_is_an_error(options):
    with pytest.raises(SettingsError, match="would ignore it"):
        Settings().updated(options)


def test_a_client_may_choose_another_prior_than_its_servers():
    assert Settings(prior_file="a.npz").updated({"prior": "tv"}) == Settings(prior="tv")
    assert Settings(prior_width=2).updated({"prior": "learned"}) == Settings(prior="learned")
    assert Settings(prior_width=2).updated({"prior": "tv"}).prior_width == 2
    assert Settings(prior_file="a.npz").updated({"prior": "auto"}).chosen_prior == "learned"
