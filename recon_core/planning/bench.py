"""Tries one setting on a full scan: a reconstruction as it is, and a few rounds with lesions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon_core.errors import ReconError
from recon_core.model.measurement import Measurement
from recon_core.planning.contrast import Round, Search
from recon_core.planning.forecast import Example, Outcome
from recon_core.planning.lesions import Inserter, covered_shares, exclusion, scattered
from recon_core.planning.question import SIGNS, Question
from recon_core.planning.reader import Reader
from recon_core.planning.undersampling import Reference, undersampled
from recon_core.result import Diagnostics, Reconstruction
from recon_core.settings import Settings, find_option

_LESIONS = 160  # with these, the share that is found has a standard error of about 2 points
FEWEST_ROUNDS = 4
#: The most rounds of one setting: for a slice of 256×256 pixels or more, and for one of 128×128 or less.
_MOST_ROUNDS = 6, 24
_ROUGH = 0.12  # a precision that is enough for the mean, which is all that the reader sees
_FAINTEST = 0.01  # in percent
_PLACING, _RESAMPLING = 0, 1  # random streams


@dataclass(frozen=True, eq=False)
class Bench:
    """A full scan, and all that its settings share."""

    scan: Measurement
    pixel_size: tuple[float, float]
    question: Question
    settings: Settings
    full: Reconstruction
    noise_std: float
    reader: Reader
    places: np.ndarray
    inserter: Inserter
    reference: Reference

    @classmethod
    def of(
        cls,
        scan: Measurement,
        pixel_size: tuple[float, float],
        question: Question,
        settings: Settings,
        full: Reconstruction,
    ) -> Bench:
        """`full` is the scan's reconstruction, with its coil maps and its complex mean."""
        assert full.coil_maps is not None and full.complex_mean is not None
        reader = Reader.of(question.lesion_mm, pixel_size, SIGNS[question.lesion_sign])
        noise_std = full.diagnostics.thermal_noise_std / math.sqrt(scan.sampling.counts.max())
        coils = np.einsum("scyx,syx->cyx", full.coil_maps, full.complex_mean)
        coils /= np.maximum(np.linalg.norm(coils, axis=0), np.finfo(np.float32).tiny)
        return cls(
            scan,
            pixel_size,
            question,
            settings,
            replace(full, coil_maps=None, complex_mean=None),
            noise_std,
            reader,
            reader.even_tissue(full.mean, noise_std),
            Inserter(coils, reader.surroundings(full.mean), covered_shares(question.lesion_mm, pixel_size)),
            Reference.of(scan, full),
        )

    def centres(self, lines: np.ndarray) -> list[np.ndarray]:
        """Those of the lesions of each round under this mask. The first round may miss the range of contrast."""
        view, generator = self.scan.output_shape, np.random.default_rng([self.settings.seed, _PLACING])
        excluded = exclusion(self.question.lesion_mm, self.pixel_size, lines, view[0])
        fewer, more = _MOST_ROUNDS
        most = np.clip(fewer * 256**2 // math.prod(self.scan.sampling.image_shape), fewer, more)
        for count in [self.question.rounds] if self.question.rounds else range(FEWEST_ROUNDS, most + 1):
            rounds = scattered(self.places, excluded, view, count, generator)
            if sum(map(len, rounds[1:])) >= _LESIONS:
                break
        return rounds

    def outcome(
        self,
        setting: tuple[int, str],
        lines: np.ndarray,
        centres: Sequence[np.ndarray],
        reconstructed: Callable[[Measurement, Settings], Reconstruction],
    ) -> Outcome:
        question, scan, is_full = self.question, undersampled(self.scan, lines), setting[0] == 1
        kept, measured = (float(one.sampling.counts.max(1).sum()) for one in (scan, self.scan))
        result = self.full if is_full else reconstructed(scan, self.settings)
        scores = self.reader.scores(result.mean)
        spots = self.reader.spots(scores, self.places)
        heights = scores[tuple(spots.T)]
        threshold = _threshold(heights, question.false_spots)
        search = Search(scores[self.places], threshold, question.detection_rate)
        contrast, held = search.first_contrast(measured / kept), self._settings_with_lesions(result.diagnostics)
        for own in centres:
            contrast = float(np.clip(contrast, _FAINTEST, question.strongest))
            image = reconstructed(self.inserter.with_lesions(scan, own, self.reader.sign * contrast), held).mean
            last = Round(contrast, own, scores[tuple(own.T)], self.reader.scores(image)[tuple(own.T)])
            search = search.after(last)
            if contrast == question.strongest and search.is_hopeless:
                break
            contrast = search.next_contrast()
        faintest, generator = search.estimate(), np.random.default_rng([self.settings.seed, _RESAMPLING])
        is_named = faintest <= question.strongest
        is_found = np.concatenate([one.after >= threshold for one in search.counted])
        share = question.time_share(kept, measured)
        return Outcome(
            acceleration=setting[0],
            mask=setting[1],
            lines=lines,
            net_acceleration=measured / kept,
            time_share=share,
            scan_time=question.scan_time and share * question.scan_time,
            nrmse=None if is_full else self.reference.nrmse(result),
            nrmse_rss=None if is_full else self.reference.nrmse_rss(result),
            coverage=None if is_full else self.reference.coverage(result),
            threshold=threshold,
            contrast=faintest if is_named else None,
            contrast_interval=search.interval(heights, question.false_spots, generator) if is_named else None,
            lesions=len(is_found),
            found=float(is_found.mean()),
            false_spots=spots[: question.false_spots],
            result=result,
            example=Example(image, last.contrast, last.centres, last.after >= threshold),
        )

    def _settings_with_lesions(self, without: Diagnostics) -> Settings:
        """Many lesions would change the estimates of the prior's parameters, which one lesion does not."""
        precision = self.settings.chosen_precision and max(self.settings.chosen_precision, _ROUGH)
        estimates = {"prior-weight": without.prior_weight, "prior-width": without.prior_width}
        held = {name: value for name, value in estimates.items() if value >= find_option(name).minimum}
        return self.settings.updated(held | {"widening": False, "precision": precision})


def _threshold(heights: np.ndarray, false_spots: int) -> float:
    """The score that this many spots reach, of those with these falling scores."""
    if (count := int(np.sum(heights > 0))) <= false_spots:
        raise ReconError(
            f"the lesion is too large for the object: its even tissue has room for {count} spot{'s' * (count != 1)} of "
            f"that size, which is too few to set a threshold at {false_spots} false ones"
        )
    return float(heights[false_spots - 1])
