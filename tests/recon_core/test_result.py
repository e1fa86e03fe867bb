"""What a result offers in a notebook."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot

from recon_core import Finding, ReconError, Reconstruction, reconstruct
from recon_core.numerics.fourier import to_image
from recon_core.simulation.faults import with_spike
from tests.support.layouts import folded_kspace, full_kspace, relative_error


@pytest.fixture(scope="module")
def result():
    return reconstruct(with_spike(full_kspace(), 8, 37), posterior_samples=2, phase=True, complex_mean=True)


def test_it_is_short_to_print_and_draws_its_verdict(result):
    assert (
        repr(result)
        == "<Reconstruction 40×48, mended (1 finding): mean, std, phase, samples, zero_filled, complex_mean, phase_std>"
    )
    figure = result.plot()
    pyplot.close(figure)
    assert (figure.get_suptitle(), figure.get_supxlabel()[:16]) == ("Verdict: mended", "Spikes in line 8")
    np.testing.assert_array_equal(figure.axes[1].images[0].get_array(), result.std)
    with pytest.raises(ReconError, match="no slice 3"):
        result.plot(3)


def test_it_is_saved_and_loaded_whole(result, tmp_path):
    for _ in range(2):
        result.save(tmp_path / "result")
    loaded = Reconstruction.load(tmp_path / "result")
    assert loaded.diagnostics == result.diagnostics and loaded.diagnostics.findings[0].lines == (8,)
    np.testing.assert_equal(loaded.arrays(), result.arrays())
    np.testing.assert_equal(loaded.diagnostics.traces, result.diagnostics.traces)
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_another_file_is_neither_replaced_nor_loaded(result, tmp_path):
    np.savez(scan := tmp_path / "scan.npz", kspace=full_kspace())
    with pytest.raises(ReconError, match="not replaced"):
        result.save(scan)
    result.save(cut := tmp_path / "cut.npz")
    cut.write_bytes(cut.read_bytes()[:5000])
    for path, cause in ((scan, "not a whole file"), (cut, "not a whole file"), (tmp_path / "none", "No such file")):
        with pytest.raises(ReconError, match=cause):
            Reconstruction.load(path)
    assert "kspace" in np.load(scan)


@pytest.mark.parametrize(("kspace", "sets"), [(full_kspace(), 1), (folded_kspace(), 2)], ids=["one set", "two sets"])
def test_the_maps_times_the_complex_mean_are_the_coils_images(kspace, sets):
    mixed = np.tensordot(np.diag([1, 3, 0.5j, 2]) + 0.3, kspace, 1)  # so that whitening matters
    found = reconstruct(mixed, coil_maps=True, complex_mean=True, max_steps=100)
    assert found.coil_maps.shape == (2,) * (sets - 1) + kspace.shape and found.complex_mean.dtype == np.complex64
    maps, means = found.coil_maps.reshape(sets, *kspace.shape), found.complex_mean.reshape(sets, 1, *kspace.shape[1:])
    tissue = found.mean > 0.2 * found.mean.max()
    assert relative_error((maps * means).sum(0)[:, tissue], to_image(mixed)[:, tissue]) < 0.07
    np.testing.assert_allclose(np.linalg.norm(means[:, 0], axis=0), found.mean, rtol=1e-4)


def test_a_bar_is_shown_only_when_it_is_asked_for(capsys):
    for progress in (None, False, True):
        reconstruct(full_kspace(), max_steps=20, progress=progress)
        assert ("100%" in capsys.readouterr().err) == bool(progress)


def test_findings_and_warnings_follow_each_other(result):
    finding = Finding("mine", "mended", "I did something")
    assert result.diagnostics.with_findings([finding]).warnings == ("I did something.",)
    assert replace(result.diagnostics, warnings=(*result.diagnostics.warnings, "Who knows")).verdict == "doubtful"
    with pytest.raises(ValueError, match="severity"):
        Finding("mine", "fine", "")
