from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from recon_core import Settings
from recon_core.inference.driver import Record
from recon_core.summary.convergence import common_drift, deviation_error, effective_sample_size, split_r_hat
from recon_core.summary.moments import Moments, Thinned, chain_variances


def autoregressive(correlation, offset=0.0):
    traces = signal.lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(2, 1001, 7)), axis=1)
    return traces + offset * np.arange(2)[:, None, None]


@pytest.mark.parametrize(
    "traces", [autoregressive(0), autoregressive(0.9), autoregressive(-0.3), autoregressive(0.5, 2)]
)
def test_agrees_with_arviz(traces):
    arviz = pytest.importorskip("arviz")
    pixels = traces.transpose(2, 0, 1)
    np.testing.assert_allclose(split_r_hat(traces), [arviz.rhat(pixel, method="split") for pixel in pixels], rtol=1e-9)
    sizes = [arviz.ess(pixel, method="mean") for pixel in pixels]
    np.testing.assert_allclose(effective_sample_size(traces), sizes, rtol=0.01)


def test_the_error_of_the_map_is_the_true_one_and_arvizs():
    arviz = pytest.importorskip("arviz")
    traces = signal.lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=(2, 1100, 600)), axis=1)[:, 100:]
    error = deviation_error(np.mean((traces - traces.mean((0, 1))) ** 2, axis=1))
    assert error == pytest.approx(np.sqrt(np.mean((traces.std((0, 1)) - 1) ** 2)), rel=0.12)
    sizes = [arviz.ess(traces[..., pixel] ** 2, method="mean") for pixel in range(40)]
    assert error == pytest.approx(np.mean(2 * np.array(sizes)) ** -0.5, rel=0.12)  # of a normal's deviation


def test_common_drift_tells_a_trend_from_chance():
    first, second, trend = np.random.default_rng(0).normal(size=(3, 10_000))
    assert abs(common_drift([first, second])) < 0.03
    assert common_drift([first + trend, second + trend]) == pytest.approx(0.5, abs=0.03)


def test_a_thinned_series_stays_small_and_even():
    kept = Thinned(8)
    for item in range(1, 1001):
        kept.offer(lambda item=item: item)
    assert kept.items == [128 * n for n in range(1, 8)]
    assert kept.stride == 128


@pytest.mark.parametrize("components", [1, 2])
@pytest.mark.parametrize("parts", [1, 2])
def test_running_moments_equal_those_of_the_samples(components, parts):
    samples = (1000 + np.random.default_rng(0).normal(size=(2, 50, components, parts, 5, 7))).astype(np.float32)
    chains = [Moments(chain[0], (7, 5), np.arange(3)) for chain in samples]
    for moments, chain in zip(chains, samples, strict=True):
        for sample in chain:
            moments.add(sample)
    magnitudes = np.linalg.norm(samples.astype(float), axis=(2, 3))
    np.testing.assert_allclose(chain_variances(chains).mean(0), magnitudes.var((0, 1)), rtol=1e-3)
    np.testing.assert_allclose(chains[0].mean().real.swapaxes(1, 2), samples[0, :, :, 0].mean(0, dtype=float), 1e-9)


@pytest.mark.parametrize(("size", "thinning", "kept"), [(128, 1, 15), (128, 4, 63), (256, 4, 31), (400, 4, 15)])
def test_a_slow_chain_keeps_more_samples_for_widening_while_they_are_small(size, thinning, kept):
    chain = SimpleNamespace(image=np.zeros((1, 2, size, size), np.float32))
    record = Record(chain, SimpleNamespace(members=[None], depth=1, widens=True), Settings(), thinning)
    for _ in range(1023):
        record.kept.offer(object)
    assert len(record.kept.items) == kept
