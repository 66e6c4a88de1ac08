"""Probes at the moment, and if it can at the point, that the optimizer names."""

from peaktrack_server.optimizers.base import FAILED, Estimate
from peaktrack_server.optimizers.models.noise import Repeatability
from peaktrack_server.study.detection.probing import Prober
from peaktrack_server.study.detection.reference import Reference
from peaktrack_server.study.trials import Order


def requested_probe(prober: Prober, estimate: Estimate | None) -> Order:
    """The study keeps its own reference wherever one old reading is no baseline."""
    known, detector = prober.known, prober.known.detector
    present = detector.references[0]
    repeats = known.archive_repeats and known.noise.repeatability is not Repeatability.NOISY
    if detector.kind == "archive" and repeats and not present.pending:
        target = prober.guard.probe_target()
        if target and target.value > FAILED:
            best = known.candidates.best
            # Only the very setting that gave a value is sure to repeat it.
            is_best = best is not None and best.point == target.point
            setting = best.asked if best and is_best else prober.space.decode(target.point)
            reference = Reference.measured(setting, target.point, target.value)
            # Two alarms running may be the onset of noise, so the second must be confirmed.
            reference.former = present.former
            detector.references = [reference]
    return prober.probe(estimate)
