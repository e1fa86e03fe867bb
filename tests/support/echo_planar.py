"""Small simulated EPI and multiband scans, ways to spoil them, and their scores."""

import re
from typing import NamedTuple

import ismrmrd
import numpy as np

from gadgets.offline import simulate
from gadgets.offline.protocol import Protocol
from recon_core import Settings
from recon_core.numerics.fourier import to_image, to_kspace
from tests.support.layouts import pixels, run_pipeline
from tests.support.online import Scan

REVERSED, NAVIGATOR = ismrmrd.ACQ_IS_REVERSE, ismrmrd.ACQ_IS_PHASECORR_DATA
REFERENCE, NOISE = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION, ismrmrd.ACQ_IS_NOISE_MEASUREMENT


class Outcome(NamedTuple):
    slices: list
    errors: list  #: the text of each refusal
    error: float  #: this and the next are the worst of the slices
    coverage: float

    @property
    def codes(self):
        return {finding.code for one in self.slices for finding in one.diagnostics.findings}


class Simulated(NamedTuple):
    xml: str
    lines: list
    truth: np.ndarray  #: axes (slice, y, x)

    @classmethod
    def of(cls, image=None, **changes):
        fields = {"object": "brain", "matrix": (48, 56), "trajectory": "epi", "acceleration": 1, "calibration": 20}
        protocol = Protocol(**fields | {"slices": changes.get("multiband", 1)} | changes)
        truth = simulate.truth(protocol) if image is None else image[None]
        return cls(simulate.header_xml(protocol), list(simulate.acquisitions(protocol, truth)), truth[0])

    @property
    def scan(self):
        return Scan(self.xml, self.lines)

    @property
    def imaging(self):
        return [line for line in self.lines if not any(map(line.is_flag_set, (NOISE, NAVIGATOR, REFERENCE)))]

    @property
    def references(self):
        return [line for line in self.lines if line.is_flag_set(REFERENCE)]

    def without(self, element):
        return self._replace(xml=re.sub(rf"(?s)<{element}>.*?</{element}>", "", self.xml))

    def described(self, **values):
        """With other values in the trajectory's description. None takes one out."""
        xml = self.xml
        for name, value in values.items():
            entry = "" if value is None else f"<name>{name}</name><value>{value}</value>"
            xml, count = re.subn(rf"<name>{name}</name>\s*<value>.*?</value>", entry, xml)
            assert count == 1
        return self._replace(xml=xml)

    def with_references_of(self, other):
        own = {id(line) for line in self.references}
        return self._replace(lines=other.references + [line for line in self.lines if id(line) not in own])

    def times(self, factor):
        """Each imaging line times `factor(line)`, in place."""
        for line in self.imaging:
            line.data[:] *= factor(line)
        return self

    def with_phase_along_x(self, phase):
        """Reversed imaging lines get a further phase, a function of x from −1 to 1, which the navigators lack."""
        for line in filter(lambda line: line.is_flag_set(REVERSED), self.imaging):
            x = np.linspace(-1.6, 1.6, line.number_of_samples)
            line.data[:] = to_kspace(to_image(line.data, (-1,)) * np.exp(1j * phase(x)), (-1,))
        return self

    def run(self, census=None, **options):
        slices, notices = run_pipeline(self, self.lines, Settings(threads=1).updated(options), census=census)
        scores = np.array(
            [score(self.truth[one.counters.slice], pixels(one), pixels(one, 2)) for one in slices] or [[np.nan] * 2]
        )
        errors = [notice.text for notice in notices if notice.level == "error"]
        return Outcome(slices, errors, scores[:, 0].max(), scores[:, 1].min())


def score(truth, mean, std):
    """The relative error inside the object, and the share of it that the 90% intervals hold."""
    inside, error = truth > 0.1 * truth.max(), np.abs(mean - truth)
    is_held = error < 1.645 * std
    return np.linalg.norm(error[inside]) / np.linalg.norm(truth[inside]), is_held[inside].mean()


def with_jitter(simulated, radians=0.3):
    random = np.random.default_rng(0)
    return simulated.times(lambda line: np.exp(1j * random.normal(0, radians)))


def with_uneven_strength(simulated, share=0.25):
    return simulated.times(lambda line: 1 - share * line.is_flag_set(REVERSED))


def with_rough_phase(simulated, radians=0.5):
    return simulated.with_phase_along_x(lambda x: radians * np.sin(11 * x))


def with_growing_phase(simulated, radians=1.5):
    def factor(line):
        return np.exp(1j * radians * line.is_flag_set(REVERSED) * (line.idx.kspace_encode_step_1 / 24 - 1) * 4)

    return simulated.times(factor)


def with_opposite_repeat():
    """One line is measured again, in the other direction."""
    simulated = Simulated.of()
    repeat = ismrmrd.Acquisition(simulated.imaging[4].getHead(), simulated.imaging[4].data[:, ::-1].copy())
    repeat.set_flag(REVERSED)
    repeat.scan_counter, repeat.idx.average = 999, 1
    return simulated._replace(lines=[*simulated.lines, repeat])
