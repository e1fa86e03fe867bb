"""What each readout of a sequence is for, and which image it belongs to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gadgets.formats.pulseq.places import Places
from gadgets.formats.pulseq.ranks import dense, distinct_within, rank_within

_SAME_TIME = 6e-5  # s
_RETRACED = 2.0  # cycles per field of view, between the ends of two readouts along one path
_LEAST_SHARE = 0.5  # of the lines of the first image, that another must have
_FEWEST_NAVIGATORS = 3


class Frames(NamedTuple):
    """Of each readout, within its group."""

    contrast: np.ndarray
    repetition: np.ndarray
    place: np.ndarray  #: the same for readouts that measure the same part of k-space


def echo_times(readouts: np.ndarray) -> np.ndarray:
    """In s, from the excitation to the sample that is nearest to the centre of k-space."""
    return readouts["start"] - readouts["excited"] + (readouts["nearest"] + 0.5) * readouts["dwell"]


def is_noise(readouts: np.ndarray) -> np.ndarray:
    return readouts["excitation"] < 0


def is_navigator(readouts: np.ndarray, view: np.ndarray) -> np.ndarray:
    """A readout without a gradient; or one that every excitation repeats, while its other readouts move on."""
    spans = readouts["span"].max(1)
    still = spans * view.max() < 1
    echoes = (rank_within(readouts["excitation"]) + 1) * ~is_noise(readouts)
    paths = distinct_within(echoes, dense(*(np.floor(readouts[end] * view * 2 + 0.3) for end in ("first", "last"))))
    repeated = (paths == 1) & (np.bincount(echoes)[echoes] >= _FEWEST_NAVIGATORS)
    return still | (repeated & (paths[~still].max(initial=0) >= _FEWEST_NAVIGATORS))


def is_phase_correction(readouts: np.ndarray, places: Places) -> np.ndarray:
    """The echoes of an excitation without phase encoding, in a scan whose other excitations measure several lines.

    In EPI, so are the echoes at the start of a train that stay on the central line.
    """
    if not places.has_rows:
        return np.zeros(len(readouts), bool)
    trains = readouts["excitation"]
    lines = distinct_within(trains, dense(places.axes[1].steps, places.axes[2].steps))
    is_unencoded = (lines == 1) & (np.bincount(trains)[trains] > 1)
    if places.kind != "epi":
        return is_unencoded & (np.median(lines) > 1)
    echoes, moved = rank_within(trains), np.cumsum(places.axes[1].steps != places.axes[1].centre)
    starts = np.arange(len(trains)) - echoes
    is_leading = (moved == moved[starts]) & (places.axes[1].steps[starts] == places.axes[1].centre)
    return is_unencoded | (is_leading & (np.bincount(trains, is_leading)[trains] > 1))


def frames_of(readouts: np.ndarray, places: Places, groups: np.ndarray, view: np.ndarray) -> Frames:
    """A place that is measured again belongs to another contrast if its echo time differs, or else to a repetition.

    Places that are measured more often than most, such as a centre for calibration, make no images of their own.
    `groups` are known to be different images, such as slices.
    """
    place = dense(places.axes[2].steps, places.axes[1].steps if places.has_rows else _paths(readouts, view))
    contrast = rank_within(dense(groups, place), echo_times(readouts), _SAME_TIME)
    contrast = np.minimum(contrast, _whole_images(groups, contrast, place) - 1)
    groups = dense(groups, contrast)
    alike = dense(groups, place)
    repetition = rank_within(alike, readouts["excitation"])
    surplus = distinct_within(alike, readouts["excitation"]) - _whole_images(groups, repetition, place)
    return Frames(contrast, np.maximum(repetition - np.maximum(surplus, 0), 0), place)


def _whole_images(groups: np.ndarray, numbers: np.ndarray, place: np.ndarray) -> np.ndarray:
    """For each readout, how many of the numbers in its group have enough places for an image."""
    sizes = distinct_within(dense(groups, numbers), place)
    is_whole = sizes > _LEAST_SHARE * distinct_within(groups, place)
    counts = np.ones(groups.max() + 1, int)
    np.maximum.at(counts, groups[is_whole], numbers[is_whole] + 1)
    return counts[groups]


def _paths(readouts: np.ndarray, view: np.ndarray) -> np.ndarray:
    """Numbers spokes and arms. Echoes that retrace the first of their excitation, either way, have its number."""
    first, last = (readouts[end][:, :2] * view[:2] for end in ("first", "last"))
    paths = dense(np.floor(first * 50 + 0.3), np.floor(last * 50 + 0.3))
    lead = np.arange(len(readouts)) - rank_within(readouts["excitation"])
    apart = [
        np.abs(np.c_[first, last] - np.c_[one[lead], other[lead]]).max(1)
        for one, other in ((first, last), (last, first))
    ]
    later = lead != np.arange(len(readouts))
    return paths[lead] if later.any() and np.mean(np.minimum(*apart)[later] < _RETRACED) > 0.9 else paths
