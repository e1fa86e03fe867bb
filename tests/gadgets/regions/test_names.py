"""Files of names, as programs and people write them."""

import pytest

from gadgets.regions import read_names
from recon_core.errors import ReconError

PLAIN = {1: "Left-Thalamus", 17: "3rd_ventricle"}
SPACED = {1: "Hépatique 2", 17: "white matter, left"}
FORMS = {
    "commas": ('1,Hépatique 2\n17,"white matter, left"\n', SPACED),
    "spaces": ("1 Hépatique 2\n 17   white matter, left \n", SPACED),
    "typed": ("1: Hépatique 2\n17 = white matter, left\n", SPACED),
    "semicolons": ("sep=;\r\n1;Hépatique 2;\r\n;;\r\n17;white matter, left;\r\n", SPACED),
    "title": ('17 regions, drawn in May\n\nNummer,Gebiet\n"1","Hépatique 2"\n17.0, "white matter, left"\n', SPACED),
    "name first": ("Atlas\nName;Label ID\nHépatique 2;1\nwhite matter, left;17\n", SPACED),
    "colour first": ("color,name,index\n#ff0000,Left-Thalamus,1\n#00ff00,3rd_ventricle,17\n", PLAIN),
    "colour second": ("1,#ff0000,Left-Thalamus\n17,#00ff00,3rd_ventricle\n", PLAIN),
    "no-break spaces": ("1\xa0Hépatique\xa02\n17 white\xa0matter, left\n", SPACED),
    "pandas": (",label,name\n0,1,Left-Thalamus\n1,17,3rd_ventricle\n", PLAIN),
    "bids": ("index\tabbreviation\tname\n1\tH\tHépatique 2\n17\tWM\twhite matter, left\n18\tX\tn/a\n", SPACED),
    "freesurfer": (
        "#$Id: a table, v 1 $\n\n#No. Label Name:   R   G   B   A\n"
        "1   Left-Thalamus    0   118 14  0\n#2  old  1 2 3 0\n17\t3rd_ventricle \t204 182 142 0\n",
        PLAIN,
    ),
    "freesurfer with tissues": ("1 Left-Thalamus 0 118 14 0 2\n17 3rd_ventricle 204 182 142 0 # csf\n", PLAIN),
    "slicer": ("# Color table file a.ctbl\n1 Left-Thalamus 9 8 7 255\n17 3rd_ventricle 1 2 3 255\n", PLAIN),
    "colours after spaces": ("1 Hépatique 2 9 8 7 255\n17 white matter, left 1 2 3 255\n", SPACED),
    "slicer csv": (
        '"LabelValue","Name","Color_R","Color_G","Color_B","Color_A"\n'
        '1,"Hépatique 2",9,8,7,255\n17,"white matter, left",1,2,3,255\n',
        SPACED,
    ),
    "itk-snap": (
        "# IDX   -R-  -G-  -B-  -A--  VIS MSH  LABEL\n"
        '    1   255    0    0        1  1  1    "Hépatique 2"\n'
        '   17\t0\t255\t0\t0.5\t1\t0\t"white matter, left"\n',
        SPACED,
    ),
    "fsleyes": ("1 0.0 0.5 1.0 Hépatique 2\n17 1 0 0 white matter, left\n", SPACED),
    "json": ('{"1": "Hépatique 2", "17": "white matter, left"}', SPACED),
    "nnu-net": ('{"labels": {"Left-Thalamus": 1, "3rd_ventricle": 17}, "numTraining": 3}', PLAIN),
    "names like headings": ("1,name\n17,label\n", {1: "name", 17: "label"}),
    "names like numbers": ("1,007\n17,2.5\n", {1: "007", 17: "2.5"}),
}


@pytest.mark.parametrize(("text", "names"), FORMS.values(), ids=FORMS)
def test_each_form_gives_the_names_alone_in_any_encoding(tmp_path, text, names):
    for encoding in ("utf-8", "utf-8-sig", "cp1252", "utf-16"):
        (tmp_path / "names").write_bytes(text.encode(encoding))
        assert read_names(tmp_path / "names") == names, encoding


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "names no label"),
        ("thalamus\nputamen\n", "names no label"),
        ("1,thalamus\n1,putamen\n", "label 1 is both 'thalamus' and 'putamen'"),
        ("0,1,thalamus\n1,5,putamen\n", "two numbers before its name"),
        ("index,label,name\n0,1,thalamus\n", "'index' and 'label' could each be"),
        ('{"1": {"name": "thalamus"}}', "one name or one number"),
        ('{"1": "thalamus"', "cannot read the names"),
    ],
)
def test_a_file_that_could_misname_a_label_is_refused(tmp_path, text, cause):
    (tmp_path / "names").write_text(text)
    with pytest.raises(ReconError, match=cause):
        read_names(tmp_path / "names")
