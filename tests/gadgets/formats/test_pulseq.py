"""Pulseq scans with a false header, simulated from pypulseq's own trajectory."""

import codecs
import itertools
import random
import re
from dataclasses import replace

import ismrmrd
import numpy as np
import pytest

from gadgets.formats.description import Description
from gadgets.formats.pulseq.sequence import Sequence
from gadgets.formats.sources import open_source
from recon_core.errors import ReconError
from tests.support import pulseq, twix
from tests.support.pulseq import HALF, ROWS, Builder, Readout, echoes, gradient_echo, row, segmented, spoke
from tests.support.twix import SIZE, VIEW, likeness, reconstructed, write_dat

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pypulseq")
OTHER = "0123456789abcdef" * 2


def read(path, sequence=None):
    with open_source(path, description=Description(sequence=sequence)) as source:
        return source.header, list(source.acquisitions())


def codes(path):
    return [finding.code for finding in read(path)[0].findings]


def spin_echoes():
    """Two contrasts of four echoes each, after a shot without phase encoding."""
    trains = [[4 * shot + (echo + 2) % 4 - HALF for echo in range(8)] for shot in range(SIZE // 4)]
    return Builder().shots([row(ky, is_refocused=True) for ky in train] for train in [[0] * 8, *trains])


def slices():
    builder = Builder()
    for ky in ROWS:
        for depth in (0.008, -0.008, 0.0):
            builder.shots([[row(ky)]], depth=depth)
    return builder


def spokes(count=50, echoes=1):
    return Builder().shots([spoke(np.pi * (n / count + echo)) for echo in range(echoes)] for n in range(count))


def oversampled_partial_echo():
    return Builder().shots([Readout((-8, ky, 0), (HALF - 0.5, ky, 0), 48)] for ky in range(-10, HALF))


#: The builder, and the (slices, contrasts, repetitions) that it gives.
SCANS = {
    "segments": (segmented, (1, 1, 1)),
    "bipolar echoes": (lambda: echoes(bipolar=True), (1, 3, 1)),
    "turbo spin echo": (spin_echoes, (1, 2, 1)),
    "slices": (slices, (3, 1, 1)),
    "repetitions": (lambda: gradient_echo().shots([row(-1 - ky)] for ky in ROWS), (1, 1, 2)),
    "echo times": (lambda: gradient_echo().shots(([row(ky)] for ky in ROWS), wait=0.002), (1, 2, 1)),
    "navigators": (lambda: Builder().noise(4).shots([spoke(1), row(ky)] for ky in ROWS), (1, 1, 1)),
    "centre first": (lambda: Builder().shots([row(ky)] for ky in [*range(-6, 6), *ROWS[::2]]), (1, 1, 1)),
    "edges left out": (lambda: Builder().shots([row(ky)] for ky in {*range(-14, 15, 2), *range(-6, 6)}), (1, 1, 1)),
    "partial echo": (oversampled_partial_echo, (1, 1, 1)),
    "read along y": (lambda: Builder(axes="yxz").shots([row(ky)] for ky in ROWS), (1, 1, 1)),
    "spokes": (lambda: spokes(echoes=2), (1, 2, 1)),
    "spiral": (lambda: Builder().spiral(4), (1, 1, 1)),
}


@pytest.mark.parametrize("name", SCANS)
def test_each_kind_of_sequence_gives_its_images_in_the_right_place(tmp_path, name):
    make, counts = SCANS[name]
    images = reconstructed(make().write(tmp_path / "scan.dat", longest=400))
    assert (
        tuple(len({getattr(one, counter) for one in images}) for counter in ("slice", "contrast", "repetition"))
        == counts
    )
    assert len(images) == np.prod(counts) and likeness(images) > 0.98
    assert {(*image.data.shape[-2:], *image.field_of_view) for image in images} == {(SIZE, SIZE, VIEW, VIEW, 4)}


@pytest.mark.parametrize(
    "readout", [lambda n, kz: row(n - HALF, kz), lambda n, kz: spoke(np.pi * n / SIZE, kz)], ids=["grid", "stack"]
)
def test_a_volume(tmp_path, readout):
    builder = Builder(depth=0.096).shots([readout(n, kz) for kz in range(-6, 6)] for n in range(SIZE))
    images = reconstructed(builder.write(tmp_path / "scan.dat", is_volume=True))
    assert len(images) == 12 and images[0].field_of_view[2] == 8 and likeness(images[4:9]) > 0.97


@pytest.mark.parametrize("make", [spin_echoes, lambda: Builder().spiral(2)])
def test_the_trajectory_is_that_of_pypulseq(tmp_path, make):
    (builder := make()).sequence.write(str(tmp_path / "a.seq"), check_timing=False)
    sequence = Sequence(tmp_path / "a.seq")
    points = np.concatenate([sequence.points(index) for index in range(len(sequence.readouts))])
    np.testing.assert_allclose(points * pulseq.FOV, builder.sequence.calculate_kspace()[0].T * pulseq.FOV, atol=0.01)


def test_rotations_turn_their_blocks_and_other_extensions_do_no_harm(tmp_path):
    Builder().shots([[spoke(0.0)]] * 2 + [[spoke(1.0)]]).sequence.write(
        str(path := tmp_path / "a.seq"), check_timing=False
    )
    text = re.sub(r"(?m)^( *[89]( +\d+){6}) +0$", r"\1 1", path.read_text())  # the second spoke's two blocks
    added = f"[EXTENSIONS]\n1 5 1 2\n2 3 1 0\nextension ROTATIONS 3\n1 {np.cos(0.5)} 0 0 {np.sin(0.5)}\n"
    path.write_text(text.replace("[SHAPES]", added + "extension LABELSET 5\n1 1 OFF\n[SHAPES]"))
    sequence = Sequence(path)
    np.testing.assert_allclose(sequence.points(1), sequence.points(2), atol=0.01)
    assert sequence.labels == {"OFF"} and np.abs(sequence.points(0)[:, 1]).max() < 0.01


def test_without_a_stated_field_of_view_the_spacing_of_the_samples_gives_it(tmp_path):
    del (builder := oversampled_partial_echo()).sequence.definitions["FOV"]
    small = {f"sSliceArray.asSlice[0].d{name}FOV": 100.0 for name in ("Readout", "Phase")}
    assert read(builder.write(tmp_path / "scan.dat", settings=small))[0].encoding_space().recon == (
        (SIZE, SIZE, 1),
        (VIEW, VIEW, 4),
    )


def test_times_and_noise_come_from_the_sequence(tmp_path):
    builder = Builder().noise(2).shots([row(ky), row(ky)] for ky in ROWS)
    header, lines = read(builder.write(tmp_path / "scan.dat"))
    _, _, excited, _, times = builder.sequence.calculate_kspace()
    np.testing.assert_allclose(header.echo_times, 1000 * (times[256 + HALF :: SIZE][:2] - excited[0]), atol=0.002)
    assert float(header.sequence["TR"]) == pytest.approx(1000 * (excited[1] - excited[0]), abs=0.002)
    kinds = [(line.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT), round(line.sample_time_us)) for line in lines[1:3]]
    assert kinds == [(True, 10), (False, 20)] and not header.findings


@pytest.mark.parametrize("sign", [1, -1])
def test_labels_are_followed_as_the_console_does_with_the_sequence_or_without(tmp_path, sign):
    builder = pulseq.labelled(sign)
    lines = [replace(one, centres=(HALF, HALF, 0), flags=twix.REVERSED * (sign < 0)) for one in builder.lines()]
    path = builder.write(tmp_path / "scan.dat", lines, settings={"sKSpace.lBaseResolution": SIZE})
    assert codes(path) == ["labels-followed"] * (sign > 0)
    (placed,) = reconstructed(path)
    path.with_suffix(".seq").unlink()
    (alone,) = reconstructed(path)
    assert (likeness([placed]) > 0.98) == (sign < 0) and placed.read_dir[:] == alone.read_dir[:]
    np.testing.assert_allclose(placed.data, alone.data, atol=0.02 * alone.data.max())


def test_labelled_slices_with_a_separate_reference(tmp_path):
    builder, marks = Builder(), []
    for flags, rows in ((twix.REFERENCE, range(-7, 7)), (0, ROWS[::2])):
        for ky, number in itertools.product(rows, (0, 1)):
            builder.shots([[row(-ky, labels=[("LIN", ky + HALF), ("SLC", number)])]], depth=0.016 * number - 0.008)
            marks.append({"flags": flags | twix.REVERSED, "counters": {"line": ky + HALF, "slice": number}})
    lines = [replace(line, centres=(HALF, HALF, 0), **mark) for line, mark in zip(builder.lines(), marks, strict=True)]
    images = reconstructed(builder.write(tmp_path / "scan.dat", lines))
    assert [(image.slice, image.repetition) for image in images] == [(0, 0), (1, 0)] and likeness(images) > 0.98


def test_a_sequence_that_ran_twice_gives_two_repetitions(tmp_path):
    lines = (builder := gradient_echo()).lines()
    lines += [replace(line, counters={"line": SIZE + n}, time=line.time + 1) for n, line in enumerate(lines)]
    _, lines = read(builder.write(tmp_path / "scan.dat", lines))
    assert [line.idx.repetition for line in lines] == [0] * SIZE + [1] * SIZE


def test_the_sequence_is_found_by_its_signature_or_named(tmp_path):
    path = segmented().write(tmp_path / "scan.dat")
    gradient_echo().write(tmp_path / "a.dat")
    moved = path.with_suffix(".seq").rename(tmp_path / "b.seq")
    assert codes(path) == ["echoes-merged"]
    moved = moved.rename(tmp_path / "sequence.txt")
    assert len(read(path, moved)[1]) == SIZE
    with pytest.raises(ReconError, match=r"missing\.seq: cannot be read: no such file"):
        read(path, tmp_path / "missing.seq")


@pytest.mark.parametrize(
    ("ran", "given", "message"),
    [
        (gradient_echo, lambda: echoes(False), "it has 96 readouts of 32 samples, and the scan 32 readouts"),
        (lambda: echoes(False), gradient_echo, "it has 32 readouts of 32 samples, and the scan 96 readouts"),
        (segmented, gradient_echo, "peak|edge"),
        (lambda: echoes(True), lambda: echoes(False), "echo 2 would be the mirror image"),
        (
            gradient_echo,
            lambda: Builder().shots([spoke(n / 10)._replace(samples=SIZE)] for n in ROWS),
            "cross the centre",
        ),
        (lambda: Builder().shots([spoke(n / 10)._replace(samples=SIZE)] for n in ROWS), gradient_echo, "peak|edge"),
    ],
)
def test_a_sequence_that_does_not_fit_is_refused(tmp_path, ran, given, message):
    path = given().write(tmp_path / "scan.dat", ran().lines(), OTHER)
    with pytest.raises(ReconError, match=f"scan.seq does not fit the data: .*({message})"):
        read(path)


def test_another_signature_is_noted_and_other_times_or_sizes_raise_a_doubt(tmp_path):
    path, builder = tmp_path / "scan.dat", gradient_echo()
    assert codes(builder.write(path, signature=OTHER)) == ["sequence-unconfirmed"]
    slower = [replace(line, time=1.2 * line.time) for line in builder.lines()]
    assert codes(builder.write(path, slower, OTHER)) == ["sequence-doubted"]
    assert codes(builder.write(path, None, OTHER, {"sSliceArray.asSlice[0].dPhaseFOV": 200.0})) == ["sequence-doubted"]
    assert codes(builder.write(path, slower)) == []  # as when it waited for triggers


def test_gradients_that_were_switched_off_at_the_console(tmp_path):
    lines = Builder().shots([row(0)] for _ in ROWS).lines()
    with pytest.raises(ReconError, match="as much signal as those at the centre"):
        read(gradient_echo().write(tmp_path / "scan.dat", lines))
    scales = {"sWipMemBlock.adFree[1]": 100.0, "sWipMemBlock.adFree[3]": 100.0}
    with pytest.raises(ReconError, match="as the console scaled its gradients, it has no phase encoding"):
        read(gradient_echo().write(tmp_path / "scan.dat", lines, settings=scales))


def test_a_long_train_of_alternating_echoes_is_echo_planar(tmp_path):
    header, lines = read(segmented(echoes=SIZE).write(tmp_path / "scan.dat"))
    assert header.encoding_space().trajectory == "epi" and lines[0].traj.shape == (SIZE, 2)


@pytest.mark.parametrize(("shots", "navigators"), [(1, 0), (1, 3), (2, 3), (4, 3)])
def test_epi_of_two_slices_lies_where_it_should(tmp_path, shots, navigators):
    builder = Builder()
    for shot, depth in itertools.product(range(shots), (0.008, -0.008)):
        steps = [0] * navigators + list(ROWS)[shot::shots]
        builder.shots([[row(ky, backwards=echo % 2) for echo, ky in enumerate(steps)]], depth=depth)
    lines = builder.lines()
    for echo, line in enumerate(lines):
        line.samples = line.samples * np.exp(0.5j * (echo % (navigators + SIZE // shots) % 2))
    path = builder.write(tmp_path / "scan.dat", lines)
    header, lines = read(path)
    corrections = [line for line in lines if line.is_flag_set(ismrmrd.ACQ_IS_PHASECORR_DATA)]
    assert [line.idx.slice for line in corrections] == np.repeat([1, 0] * shots, navigators).tolist()
    assert float(header.sequence["echo_spacing"]) == pytest.approx(1.84)
    images = reconstructed(path)
    assert len(images) == 2 and likeness(images) > 0.99
    assert int(images[0].meta["bayesrecon_echo_train_length"]) == SIZE // shots


@pytest.mark.parametrize("samples", [SIZE, 2 * SIZE])
def test_without_a_sequence_a_plain_slice_is_inferred(tmp_path, samples):
    builder = Builder().shots([Readout((-HALF, ky, 0), (HALF - SIZE / samples, ky, 0), samples)] for ky in ROWS)
    (placed,) = reconstructed(path := builder.write(tmp_path / "scan.dat"))
    path.with_suffix(".seq").unlink()
    (inferred,) = reconstructed(path)
    assert "matrix of 32×32 was inferred" in inferred.meta["ImageComments"]
    np.testing.assert_allclose(inferred.data, placed.data, atol=0.02 * placed.data.max())


def two_slices():
    builder = Builder()
    for ky in range(-HALF // 2, HALF // 2):
        builder.shots([[row(ky)]], depth=0.008).shots([[row(ky)]], depth=-0.008)
    return builder


DOUBTFUL = {
    "echoes": lambda: echoes(False),
    "segments": lambda: segmented(bipolar=False),
    "centric": lambda: Builder().shots([row(ky)] for ky in sorted(ROWS, key=abs)),
    "averages": lambda: Builder().shots([row(ky // 2)] for ky in ROWS),
    "slices": two_slices,
    "zigzag": lambda: Builder().shots([row(ky, backwards=ky % 2)] for ky in ROWS),
    "partial Fourier": lambda: Builder().shots([row(ky + 6)] for ky in ROWS),
    "spokes": lambda: spokes(2 * SIZE),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_without_a_sequence_anything_else_is_refused(tmp_path, name):
    lines = [replace(line, time=0) for line in DOUBTFUL[name]().lines()]  # the samples alone must show it
    scan = pulseq.measurement(lines, settings={"sWipMemBlock.tFree": '"mine.seq"'})
    with pytest.raises(ReconError, match=r"without labels.*put its \.seq file \(mine\.seq\) beside it"):
        read(write_dat(tmp_path / "scan.dat", scan))


def test_without_a_sequence_the_pieces_of_long_readouts_are_no_images(tmp_path):
    with pytest.raises(ReconError, match="without labels"):
        read(write_dat(tmp_path / "scan.dat", pulseq.measurement(Builder().spiral(4).lines(longest=100))))


def test_labels_alone_do_not_make_spokes_a_grid(tmp_path):
    lines = [replace(line, centres=(SIZE, 25, 0)) for line in spokes().lines()]
    with pytest.raises(ReconError, match="all cross the centre of k-space"):
        read(write_dat(tmp_path / "scan.dat", pulseq.measurement(lines)))


def test_a_sequence_as_editors_save_it(tmp_path):
    path = gradient_echo().write(tmp_path / "scan.dat")
    text, expected = path.with_suffix(".seq").read_text(), read(path)
    for content in (
        codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        text.replace("\n", "\r").encode(),
        text.replace(" ", "\t").replace("\n", " \n\n").encode(),
        ("# Jörg's\n" + text.replace("\n\n", "\n").rstrip()).encode("latin-1"),
    ):
        path.with_suffix(".seq").write_bytes(content)
        assert read(path) == expected


def test_a_bad_sequence_gets_one_line(tmp_path):
    path = Builder().shots([row(ky)] for ky in range(-2, 2)).write(tmp_path / "scan.dat")
    text, generator = path.with_suffix(".seq").read_text(), random.Random(0)
    cuts = [text[: generator.randrange(400, text.index("[SHAPES]") + 50)] for _ in range(20)]
    for content, message in [
        ("", "it is empty"),
        ("x = 1", "not a Pulseq sequence"),
        (text.replace("num_samples 400", "num_samples 4000000000"), "exceeds the limit"),
        (text.replace("\n1 32 20000", "\n1 3200000000 20000"), "beyond the limit"),
        (text.replace("[SHAPES]", "[FUTURE]\n1 1\n\n[SHAPES]"), "too new for pypulseq"),
        (text.replace("[DEFINITIONS]", "[DEFINITIONS]\nRequiredExtensions WARP"), "requires the extension WARP"),
        *((cut, "truncated or damaged|no readouts") for cut in cuts),
    ]:
        path.with_suffix(".seq").write_text(content)
        with pytest.raises(ReconError, match=f"^the sequence .*scan.seq: .*({message})[^\n]*$"):
            read(path)
