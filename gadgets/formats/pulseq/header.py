"""What the header of a Pulseq scan should have said."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from ismrmrd import xsd

from gadgets.formats.headers import limit, space
from gadgets.formats.pulseq.frames import echo_times
from gadgets.formats.pulseq.plan import SAME_PLACE, Plan
from gadgets.formats.pulseq.ranks import dense, distinct_within
from recon_core.findings import Finding


def encoding_of(plan: Plan) -> xsd.encodingType:
    axes, wanted = list(plan.places.axes), plan.view.tolist()
    if plan.sequence.length("FOV", 3) is None:  # the console's need not be the sequence's, so nothing is cut by it
        x, y, z = (axis.view for axis in axes)
        wanted = [y if abs(x / y - 2) < 0.02 else x, y, z]
    if axes[2].size == 1:
        wanted[2] = _thickness(plan)
        axes[2] = axes[2]._replace(view=wanted[2])
    sizes, views = zip(*(axis.cropped_to(view) for axis, view in zip(axes, wanted, strict=True)), strict=True)
    centres = {"kspace_encode_step_1": axes[1].centre, "kspace_encode_step_2": axes[2].centre}
    limits = {
        name.replace("encode", "encoding"): limit(values.max(), centres.get(name, 0))
        for name, values in plan.counters.items()
    }
    return xsd.encodingType(
        encodedSpace=space([axis.size for axis in axes], [round(1000 * axis.view, 2) for axis in axes]),
        reconSpace=space(sizes, [round(1000 * view, 2) for view in views]),
        encodingLimits=xsd.encodingLimitsType(**limits),
        trajectory=xsd.trajectoryType(plan.places.kind),
    )


def _thickness(plan: Plan) -> float:
    """A sequence of several slices may give the depth of them all as its field of view."""
    stated = plan.sequence.length("SliceThickness", 1)
    if stated is not None and stated[0]:
        return float(stated[0])
    gaps = np.diff(np.unique(plan.readouts["offset"][:, 2]))
    return float(gaps[gaps > SAME_PLACE].min(initial=plan.view[2]))


def contrast_of(plan: Plan) -> xsd.sequenceParametersType:
    """The echo time of each contrast is that of its readout nearest to the centre of k-space."""
    readouts, contrasts = plan.readouts, plan.counters["contrast"]
    order = np.lexsort((np.linalg.norm(readouts["closest"] * plan.view, axis=1).round(1), contrasts))
    central = readouts[order[np.unique(contrasts[order], return_index=True)[1]]]
    intervals = np.diff(np.unique(readouts["excited"][plan.counters["slice"] == 0]))
    spacings = np.diff(readouts["start"])[np.diff(readouts["excitation"]) == 0]
    return xsd.sequenceParametersType(
        TR=[round(1000 * float(np.median(intervals)), 3)] if len(intervals) else [],
        TE=[round(1000 * float(time), 3) for time in echo_times(central)],
        flipAngle_deg=[round(float(central["flip_angle"][0]), 1)],
        sequence_type="SpinEcho" if central["is_refocused"][0] else "GradientEcho",
        echo_spacing=[round(1000 * float(np.median(spacings)), 4)]
        if plan.places.kind == "epi" and len(spacings)
        else [],
    )


def findings_of(plan: Plan) -> Iterator[Finding]:
    names = ("readout", "phase", "slice")[: 2 + (plan.places.axes[2].size > 1)]
    mirrored = [name for name, sign in zip(names, plan.signs, strict=False) if sign > 0]
    if plan.follows_labels and mirrored and not plan.is_remapped:
        text = (
            "The scan's labels were followed, as the console does. Under the default orientation mapping of Pulseq's "
            f"interpreter, its gradients mirror the image along the {' and '.join(mirrored)} direction."
        )
        yield Finding.of("labels-followed", text)
    echoes = distinct_within(dense(plan.readouts["excitation"], plan.images), plan.frames.place)
    are_gradient_echoes = plan.places.kind in ("cartesian", "radial") and not plan.readouts["is_refocused"].any()
    if are_gradient_echoes and np.median(echoes) > 1:
        text = (
            f"The {echoes.max()} gradient echoes of each excitation fill one k-space. Their differences in phase, by "
            "off-resonance or by their direction, are not modelled. They can leave ringing or ghosts that the "
            "uncertainty map does not show."
        )
        yield Finding.of("echoes-merged", text)
