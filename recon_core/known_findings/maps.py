"""What is found in a parameter map, apart from the findings of its frames."""

from .check import Check

MAPS = {
    "map-misfit": Check(
        "doubtful",
        "of the pixels with signal",
        found="many pixels that the map's signal model does not describe",
        done="the map was kept, but its values may be biased",
        sign="They are a fifth of the pixels with signal, or under half of those get a number",
        action="The map is kept, and may be biased",
        page="reference/maps.md",
    ),
    "map-wraps": Check(
        "doubtful",
        "map wraps around",
        found="values that wrap around the map's range",
        done="the map was not unwrapped, so values on one side of each jump are wrong",
        sign="Neighbours lie over half a period apart: a field or a velocity aliases, or there is fat",
        action="The map is not unwrapped",
        page="reference/maps.md",
    ),
    "map-joint": Check(
        "doubtful",
        "frames of the map shared one posterior",
        found="a map made from images that were reconstructed together",
        done="the map was fitted all the same, so it is biased and its intervals are too narrow",
        sign="The frames shared a posterior",
        action="The map is biased, and its intervals are too narrow. Leave the option `joint` out",
        page="reference/maps.md",
    ),
    "map-apparent": Check(
        "doubtful",
        "is the apparent T1*",
        found="a MOLLI or Look-Locker sequence",
        done="no correction was made, so the map shows the apparent T1*, which is below T1",
        sign="A T1 was fitted, and the sequence has such a name",
        action="The map holds the apparent T1\\*, which is below T1",
        page="reference/maps.md",
    ),
    "map-frames-missing": Check(
        "mended",
        "The map was fitted without",
        found="images missing from the map's series",
        done="the map was fitted to the remaining images",
        sign="There are fewer frames than steps",
        action="The other frames are fitted",
        page="reference/maps.md",
    ),
}
