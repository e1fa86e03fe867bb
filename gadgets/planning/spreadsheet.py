"""A forecast as CSV, with one row for each setting. No cell holds text from the scan or from a file's name."""

from __future__ import annotations

import csv
import io
import math

from gadgets.frames.lines import Counters
from recon_core.findings import gravest_first
from recon_core.planning.forecast import Forecast, Outcome


def as_csv(forecast: Forecast, counters: Counters) -> str:
    """A figure that does not exist is an empty cell. No number is negative, so no cell begins as a formula does."""
    rows = [_row(forecast, outcome) | counters._asdict() for outcome in forecast.outcomes]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows[0], *(map(_cell, row.values()) for row in rows)])
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else None
    return value


def _row(forecast: Forecast, outcome: Outcome) -> dict[str, object]:
    question, (low, high) = forecast.question, outcome.contrast_interval or (None, None)
    return {
        "acceleration": outcome.acceleration,
        "mask": outcome.mask,
        "lines": int(outcome.lines.sum()),
        "net_acceleration": outcome.net_acceleration,
        "scan_time_s": outcome.scan_time,
        "scan_time_share": outcome.time_share,
        "nrmse": outcome.nrmse,
        "nrmse_rss": outcome.nrmse_rss,
        "coverage_90": outcome.coverage,
        "lesion_found": "no" if outcome.contrast is None else "yes",
        "contrast_percent": outcome.contrast,
        "contrast_low_percent": low,
        "contrast_high_percent": high,
        "contrast_image_units": outcome.contrast and outcome.contrast / 100 * forecast.tissue_level,
        "threshold_percent": outcome.threshold,
        "lesions_counted": outcome.lesions,
        "share_found_of_strongest": outcome.found if outcome.contrast is None else None,
        "verdict": outcome.verdict,
        "findings": " ".join(dict.fromkeys(one.code for one in gravest_first(outcome.result.diagnostics.findings))),
        "lesion_mm": question.lesion_mm,
        "lesion_sign": question.lesion_sign,
        "detection_rate": question.detection_rate,
        "false_spots_per_slice": question.false_spots,
        "searched_cm2": forecast.searched_area,
        "tissue_level": forecast.tissue_level,
        "noise_std": forecast.noise_std,
        "pixel_y_mm": forecast.pixel_size[0],
        "pixel_x_mm": forecast.pixel_size[1],
        "calibration_lines": question.calibration_lines,
        "prior": outcome.result.diagnostics.prior,
        "seed": forecast.settings.seed,
    }
