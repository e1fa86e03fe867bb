"""Remarks on what no image used."""

from .check import Check

REMARKS = {
    "option-ignored": Check(
        "sound",
        "was ignored",
        found="an option that changes nothing for this scan",
        done="the option was ignored",
        sign="The other options may be the cause, as with `wavelet` under the prior `tv`",
        action="It is ignored",
        page="reference/options.md",
    ),
    "file-in-use": Check(
        "sound",
        "has not saved yet",
        found="a file that another program still has open",
        done="only the lines saved so far were read",
        sign="It is read as far as it was saved",
        action="Its unsaved lines are missing",
    ),
    "other-encoding-space": Check(
        "sound",
        "other encoding space",
        found="lines that belong to another image grid",
        done="the other grid's lines were left out",
        sign="They are in a second encoding space",
        action="They are left out",
    ),
    "other-coils": Check(
        "sound",
        "such as the body coil's",
        found="lines from other coils, such as the body coil",
        done="the other coils' lines were left out",
        sign="They lack the array's channels",
        action="They are left out",
    ),
    "body-coil-unused": Check(
        "sound",
        "body coil's scan was not used",
        found="a body coil scan that could not be used",
        done="the shading was estimated from the image instead",
        sign="It misses the slice, or gives no image",
        action="The shading is estimated from the image",
        page="reference/intensity.md",
    ),
    "unusable-noise-lines": Check(
        "sound",
        "noise lines are empty",
        found="empty or invalid lines in the noise scan",
        done="the unusable noise lines were left out",
        sign="They have no samples, or samples that are zero or not finite",
        action="They are left out",
    ),
    "empty-lines": Check(
        "sound",
        "lines hold no samples",
        found="lines that hold no samples",
        done="the empty lines were counted as not measured",
        sign="They have none at all, or only discarded ones",
        action="They count as not measured",
    ),
    "blank-frames": Check(
        "sound",
        "frames hold no signal",
        found="frames that hold no signal",
        done="no image was made of the blank frames",
        sign="All their samples are zero",
        action="They get no image",
    ),
}
