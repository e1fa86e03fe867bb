"""Every kind of finding can be told in plain words."""

import pytest

from recon_core.findings import CHECKS, Check, Finding
from recon_core.known_findings import GROUPS


def test_the_plain_words_fit_into_a_list_within_a_sentence():
    for code, check in CHECKS.items():
        for phrase in (check.found, check.done):
            assert phrase[0].islower() and not set(phrase) & set(".;`"), code
        assert check.sign and check.action, code


def test_each_code_is_in_one_group():
    assert sorted(code for group in GROUPS.values() for code in group) == sorted(CHECKS)


@pytest.mark.parametrize("milder", ["carrier-subtracted", "option-ignored"])
def test_a_warning_with_two_wordings_is_the_graver_finding(milder):
    assert Finding.from_text(f"{CHECKS[milder].wording}, {CHECKS['squashed'].wording}").code == "squashed"


def test_a_check_needs_only_a_severity_and_a_wording():
    check = Check("mended", "was put right")
    assert (check.severity, check.wording, check.found, check.done) == ("mended", "was put right", "", "")
