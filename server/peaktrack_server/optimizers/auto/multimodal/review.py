"""Judges a climb after each round: go on, change method, settle, or stop at a known peak."""

import math

from peaktrack_server.optimizers.auto.multimodal.peak import Peak
from peaktrack_server.optimizers.auto.multimodal.sampling_climb import SamplingClimb
from peaktrack_server.optimizers.auto.multimodal.situation import Situation
from peaktrack_server.optimizers.auto.multimodal.slope_climb import SlopeClimb
from peaktrack_server.optimizers.base import FAILED

# A climb has settled when this share of a shift and of the severity is left.
_SETTLED_DISTANCE, _SETTLED_GAIN = 0.5, 0.15
_LONGEST_SETTLED_SHIFT = 0.04
# A new peak gets closer, because gradients in a narrow valley gain little long before its top.
_NEW_PEAK_GAIN = 0.03
# A climb that is stuck with a ring wider than this, per axis, is on no peak at all.
_AIMLESS = 0.1
_FORGIVING_SMOOTHNESS = 0.85
_ROUGH_EPOCHS = 10


def review_reading(peak: Peak, situation: Situation) -> bool:
    """Returns whether the peak is still there. A ripple seldom outlives one change."""
    is_new = peak.record.sightings <= 1 and situation.habits.steepness_error.count > 4
    if peak.is_shocked and is_new and not situation.trusts_slopes:
        _give_up(peak, situation)
        return False
    return True


def review_aim(peak: Peak, climb: SlopeClimb, situation: Situation) -> bool:
    """Returns whether a lead's line is worth searching: not if it points at a known peak."""
    atlas = situation.atlas
    if peak.is_known or not climb.has_just_begun or peak.value >= atlas.bar:
        return True
    twin = atlas.aimed_at(climb.origin, climb.direction)
    if twin:
        situation.habits.smoothness.add(1.0)
        _merge(peak, twin, situation)
    return twin is None


def review_round(peak: Peak, situation: Situation) -> bool:
    """Returns whether the peak is still there."""
    climb, atlas, habits = peak.climb, situation.atlas, situation.habits
    assert climb is not None
    if not peak.is_settled:
        if isinstance(climb, SlopeClimb) and _has_misled(climb, situation):
            peak.begin_sampling_climb()
            return True
        is_aimless = climb.scale > _AIMLESS * math.sqrt(situation.dimensions)
        if (climb.value == FAILED and (climb.is_stuck or climb.rounds > 3)) or (
            climb.is_stuck and is_aimless and peak is not atlas.leader
        ):
            _give_up(peak, situation)
            return False
        if climb.is_stuck or _has_arrived(peak, climb, situation):
            return _settle(peak, situation)
    if not (peak.is_settled and peak is atlas.leader):
        twin = atlas.twin_of(peak, habits.shift)
        if twin and peak.value <= twin.height + 2 * situation.noise:
            _merge(peak, twin, situation)
            return False
    # Nearer the top than this, a gradient is mostly rounding.
    if peak.is_settled and climb.kind == "slope" and climb.remaining > 1e-3 * habits.severity:
        _keep_shape(peak, situation)
    return True


def _has_misled(climb: SlopeClimb, situation: Situation) -> bool:
    smoothness, ragged = situation.habits.smoothness, climb.ragged_lines
    if not climb.is_done and (climb.rounds == 1 or (climb.rounds == 2 and ragged)):
        smoothness.add(not ragged)
    if situation.without == "sampling":
        return False
    # On a smooth landscape a line may still cross from one peak to another.
    forgiven = (smoothness.mean > _FORGIVING_SMOOTHNESS) + climb.rounds // 4
    return (
        ragged > forgiven
        or (ragged > 0 and climb.setbacks > 0 and climb.rounds < 3)
        or climb.is_flat
        or climb.rounds > 20 + 3 * situation.dimensions
        or not situation.trusts_slopes
    )


def _has_arrived(peak: Peak, climb: SlopeClimb | SamplingClimb, situation: Situation) -> bool:
    habits, noise = situation.habits, situation.noise
    distance = _SETTLED_DISTANCE * min(habits.shift, _LONGEST_SETTLED_SHIFT)
    gain = _SETTLED_GAIN * habits.severity
    if isinstance(climb, SlopeClimb):
        if climb.ragged_lines >= climb.rounds:
            return False
        gain *= 1 if peak.is_known else _NEW_PEAK_GAIN
    elif noise and climb.rounds > 8 and climb.remaining < noise / 2 and climb.scale < 0.05:
        return True
    elif peak.parent is not None and not noise:
        distance = min(distance, 0.1 * peak.blur)
    elif not peak.is_known:
        if climb.rounds < 3:
            return False
        # The next change will show whether it is a peak or a ripple more cheaply than rounds can.
        distance, gain = 2 * distance, 2 * gain
    return climb.scale < distance and climb.remaining <= gain


def _settle(peak: Peak, situation: Situation) -> bool:
    atlas, peak.is_settled = situation.atlas, True
    twin = atlas.twin_of(peak, situation.habits.shift)
    is_outdone = twin is not None and twin.is_settled and peak.value <= twin.value
    if twin and is_outdone:
        _merge(peak, twin, situation)
        return False
    if peak.parent is not None and not _weigh_second_opinion(peak, twin, situation):
        del atlas.peaks[peak.id]
        return False
    if twin:
        peak.succeed(twin)
        del atlas.peaks[twin.id]
        if atlas.leader_id == twin.id:
            atlas.leader_id = peak.id
    elif not peak.is_known:
        situation.prospector.note_lead(found_a_peak=True)
    peak.settle()
    _keep_shape(peak, situation)
    atlas.make_room(situation.dimensions)
    return peak.id in atlas.peaks


def _weigh_second_opinion(peak: Peak, twin: Peak | None, situation: Situation) -> bool:
    """Returns whether what it found is worth keeping. Another ripple is not."""
    parent, habits = situation.atlas.peaks.get(peak.parent or 0), situation.habits
    margin = 0.01 * habits.severity + situation.noise
    is_better = parent is not None and peak.value > parent.height + 2 * parent.doubt + margin
    situation.opinions.learn(peak, is_better)
    if is_better and twin and twin is parent and isinstance(twin.climb, SlopeClimb):
        twin.record.rough_epochs = _ROUGH_EPOCHS
        habits.smoothness.mean *= 0.8
    return is_better or bool(twin) or situation.trusts_slopes or peak is situation.atlas.leader


def _merge(peak: Peak, twin: Peak, situation: Situation) -> None:
    if peak.parent is None and not peak.is_known:
        twin.explain(peak)
    if peak is situation.atlas.leader:
        situation.atlas.leader_id = twin.id
    _give_up(peak, situation)


def _give_up(peak: Peak, situation: Situation) -> None:
    if peak.parent is not None:
        situation.opinions.learn(peak, was_better=False)
    elif not peak.is_known:
        situation.prospector.note_lead(found_a_peak=False)
    del situation.atlas.peaks[peak.id]


def _keep_shape(peak: Peak, situation: Situation) -> None:
    if situation.without != "shapes":
        peak.keep_shape()
