"""A forecast in words, for the terminal and for the page."""

from __future__ import annotations

import math

from recon_core.findings import Finding, gravest_first
from recon_core.planning.forecast import Forecast, Outcome

_FEW_LESIONS = 80  # with fewer, chance alone may move the share that is found by 10 points


def name_of(outcome: Outcome) -> str:
    return "Full scan" if outcome.acceleration == 1 else f"R = {outcome.acceleration} ({outcome.mask})"


def percent(value: float) -> str:
    """A contrast, to two or three digits."""
    return f"{value:.0f}%" if value >= 99.5 else f"{value:.1f}%" if value >= 1 else f"{value:.2g}%"


def comparison(forecast: Forecast) -> str:
    return "darker" if forecast.question.lesion_sign == "dark" else "brighter"


def duration(outcome: Outcome) -> str:
    if outcome.scan_time is None:
        return f"{outcome.time_share:.0%} of the full scan's time" if outcome.time_share < 1 else "the full time"
    minutes, seconds = divmod(round(outcome.scan_time), 60)
    return f"{minutes} min {seconds:02d} s" if minutes else f"{outcome.scan_time:.3g} s"


def not_found(forecast: Forecast) -> str:
    question = forecast.question
    return "not found at any contrast" + f" up to {question.strongest:g}%" * (question.lesion_sign == "bright")


def answer(forecast: Forecast) -> str:
    """Names the shortest scan that is not doubtful and finds the lesion: at the contrast asked for, or else at any."""
    question, asked = forecast.question, forecast.question.lesion_contrast
    best, share = forecast.fastest(asked or question.strongest), f"{100 * question.detection_rate:g}%"
    lesions = f"{share} of {question.lesion_sign} {question.lesion_mm:g} mm lesions"
    if asked:
        lesions += f" that are {asked:g}% {comparison(forecast)} than their surroundings"
    if best is None:
        if any(one.contrast and one.contrast <= (asked or math.inf) for one in forecast.outcomes):
            return f"Only settings with a doubtful image find {lesions}, so none can be recommended."
        return f"None of these settings finds {lesions}{'' if asked else ', at any contrast that was tried'}."
    assert best.contrast is not None and best.contrast_interval is not None
    setting = "the full scan" if best.acceleration == 1 else name_of(best)
    if asked:
        text = f"The fastest setting that finds {lesions} is {setting}. It takes {duration(best)}."
        is_close = asked < best.contrast_interval[1]
        return text + " That is a close call: this contrast lies within the uncertainty." * is_close
    text = (
        f"With {setting}, which takes {duration(best)}, a {question.lesion_mm:g} mm lesion is found {share} of the "
        f"time if it is {percent(best.contrast)} {comparison(forecast)} than its surroundings."
    )
    slowest = max(forecast.outcomes, key=lambda one: one.time_share)
    if slowest.time_share > best.time_share and slowest.contrast:
        subject = "The full scan" if slowest.acceleration == 1 else name_of(slowest)
        time = f" takes {duration(slowest)} and" if slowest.scan_time else ""
        text += f" {subject}{time} needs {percent(slowest.contrast)}."
    return text


def condition(forecast: Forecast) -> str:
    count = forecast.question.false_spots
    return (
        f"The reader also calls {count} false spot{'s' * (count > 1)} in a slice, in the {forecast.searched_area:.3g} "
        "cm² of even tissue that is searched."
    )


def table(forecast: Forecast) -> list[list[str]]:
    """A heading, and a row for each setting."""
    rows = [["Setting", "Net R", "Scan time", "NRMSE", "Coverage", "Faintest lesion", "90% interval", "Verdict"]]
    for one in forecast.outcomes:
        interval = ""
        if one.contrast_interval:
            low, high = one.contrast_interval
            interval = f"{percent(low)} to {percent(high) if high <= forecast.question.strongest else 'not found'}"
        rows.append(
            [
                name_of(one),
                f"{one.net_acceleration:.2f}",
                f"{one.time_share:.0%}" if one.scan_time is None else duration(one),
                "" if one.nrmse is None else f"{one.nrmse:.4f}",
                "" if one.coverage is None else f"{one.coverage:.0%}",
                not_found(forecast) if one.contrast is None else f"{percent(one.contrast)} {comparison(forecast)}",
                interval,
                one.verdict,
            ]
        )
    return rows


def warnings(forecast: Forecast) -> list[str]:
    """The findings of the reconstructions, each once with the settings that have it, and a lack of lesions."""
    having: dict[Finding, list[str]] = {}
    for outcome in forecast.outcomes:
        for finding in dict.fromkeys(outcome.result.diagnostics.findings):
            having.setdefault(finding, []).append(name_of(outcome))
    texts = [
        f"{', '.join(having[one])}: " * (len(having[one]) < len(forecast.outcomes)) + one.text
        for one in gravest_first(having)
    ]
    if (fewest := min((one.lesions for one in forecast.outcomes if one.contrast), default=math.inf)) < _FEW_LESIONS:
        texts.append(f"A contrast rests on only {fewest} lesions, so it is rough. More --rounds make it firmer.")
    return texts
