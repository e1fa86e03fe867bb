"""Remarks on what no image used."""

from .check import Check

REMARKS = {
    "option-ignored": Check(
        "sound",
        "was ignored",
        found="an option that changes nothing for this scan",
        done="the option was ignored",
        sign="An option that changes nothing for this scan, or under the other options",
        action="It is ignored",
        page="reference/options.md",
    ),
    "file-in-use": Check(
        "sound",
        "has not saved yet",
        found="a file that another program still has open",
        done="only the lines saved so far were read",
        sign="A file that another program holds open",
        action="Its unsaved lines are missing",
    ),
    "other-encoding-space": Check(
        "sound",
        "other encoding space",
        found="lines that belong to another image grid",
        done="the other grid's lines were left out",
        sign="Lines of a second encoding space",
        action="They are left out",
    ),
    "other-coils": Check(
        "sound",
        "such as the body coil's",
        found="lines from other coils, such as the body coil",
        done="the other coils' lines were left out",
        sign="Lines without the array's channels, such as the body coil's",
        action="They are left out",
    ),
    "body-coil-unused": Check(
        "sound",
        "body coil's scan was not used",
        found="a body coil scan that could not be used",
        done="the shading was estimated from the image instead",
        sign="A body coil's scan that misses the slice or gives no image",
        action="The shading is estimated from the image",
        page="reference/intensity.md",
    ),
    "unusable-noise-lines": Check(
        "sound",
        "noise lines are empty",
        found="empty or invalid lines in the noise scan",
        done="the unusable noise lines were left out",
        sign="Noise lines that are empty, zero or not finite",
        action="They are left out",
    ),
    "empty-lines": Check(
        "sound",
        "lines hold no samples",
        found="lines that hold no samples",
        done="the empty lines were counted as not measured",
        sign="Lines without samples",
        action="They count as not measured",
    ),
    "blank-frames": Check(
        "sound",
        "frames hold no signal",
        found="frames that hold no signal",
        done="no image was made of the blank frames",
        sign="Frames that hold only zeros",
        action="They get no image",
    ),
}
