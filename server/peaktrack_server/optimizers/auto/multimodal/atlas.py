"""All peaks and leads, and the judgement of whether two of them are one."""

import math
from dataclasses import dataclass, field

from peaktrack_server.optimizers.auto.multimodal.peak import Peak
from peaktrack_server.optimizers.base import FAILED, Point

_CAPACITY, _CAPACITY_NUMBERS = 250, 20_000
_LEADS_KEPT = 3
# Tops nearer than this, and than one shift, are the same.
_SAME_TOP = 0.01
# A peak's ground reaches this share of the way to its nearest neighbour.
_GROUND = 0.5
# Per axis: the furthest that a neighbour counts, and how near rings merge on anybody's ground.
_FURTHEST_NEIGHBOUR, _OVERLAP = 0.25, 0.02


@dataclass(slots=True)
class Atlas:
    peaks: dict[int, Peak] = field(default_factory=dict)
    last_id: int = 0
    # The best value of this epoch, and the id of the peak that gave it.
    bar: float = FAILED
    leader_id: int = 0

    @property
    def leader(self) -> Peak | None:
        return self.peaks.get(self.leader_id)

    def add(self, point: Point, blur: float) -> Peak:
        self.last_id += 1
        peak = self.peaks[self.last_id] = Peak(id=self.last_id, point=point, blur=blur)
        return peak

    def known(self) -> list[Peak]:
        return [peak for peak in self.peaks.values() if peak.is_known]

    def leads(self) -> list[Peak]:
        return [peak for peak in self.peaks.values() if not peak.is_known]

    def rank(self, peak: Peak, values_can_fall: bool) -> None:
        """Take note of a peak's new value."""
        if values_can_fall and peak.id == self.leader_id:
            peak = max(self.peaks.values(), key=lambda other: other.value)
        elif peak.value <= self.bar:
            return
        self.bar, self.leader_id = peak.value, peak.id

    def nearest(self, point: Point, but: Peak | None = None) -> tuple[Peak | None, float]:
        found, shortest = None, math.inf
        for peak in self.peaks.values():
            if peak.is_known and peak is not but:
                distance = math.dist(point, peak.climb.centre if peak.climb else peak.point)
                if distance < shortest:
                    found, shortest = peak, distance
        return found, shortest

    def room_at(self, point: Point, but: Peak | None = None) -> float:
        return min(self.nearest(point, but)[1], _FURTHEST_NEIGHBOUR * math.sqrt(len(point)))

    def aimed_at(self, origin: Point, direction: Point) -> Peak | None:
        """The known peak that a direction points at. In few dimensions that may be chance."""
        tolerance = 0.14 * (1 - 1 / len(origin)) ** 3
        # A point one unit ahead gives each angle from two distances, by the law of cosines.
        ahead, least_cosine = [x + way for x, way in zip(origin, direction)], 1 - tolerance**2 / 2
        for peak in self.known() if tolerance else ():
            top = peak.position
            distance, beyond = math.dist(origin, top), math.dist(ahead, top)
            if 1 + distance * distance - beyond * beyond > 2 * distance * least_cosine:
                return peak
        return None

    def twin_of(self, peak: Peak, shift: float) -> Peak | None:
        """The known peak that this one's climb can no longer be told from."""
        other, distance = self.nearest(peak.position, but=peak)
        if other is None:
            return None
        same, ring = min(shift, _SAME_TOP), 2 * peak.uncertainty
        if other.id == peak.parent:
            if peak.is_settled:
                return other if distance < ring + 3 * same else None
            return other if peak.uncertainty < 0.1 * peak.blur and distance < ring + same else None
        if other.uncertainty > peak.uncertainty + same and not peak.is_settled:
            return None
        if distance > ring + min(other.uncertainty, 2 * same) + same:
            return None
        if distance < max(same, min(ring, _OVERLAP * math.sqrt(len(peak.point)))):
            return other
        return other if distance < _GROUND * self.room_at(other.position, but=other) else None

    def make_room(self, dimensions: int) -> None:
        """Drop the lowest idle peak if there are too many."""
        if len(self.peaks) > min(_CAPACITY, _CAPACITY_NUMBERS // dimensions):
            idle = [peak for peak in self.peaks.values() if peak.is_known and not peak.is_busy]
            if len(idle) > 2:
                del self.peaks[min(idle, key=lambda peak: peak.height).id]

    def drop_leads(self) -> None:
        """At a change, only the few best that have been measured go on."""
        leads = sorted(self.leads(), key=lambda lead: -lead.height)
        hopeful = [lead for lead in leads if lead.parent is None or lead.id == self.leader_id]
        kept = {lead.id for lead in hopeful[:_LEADS_KEPT] if lead.height > FAILED}
        self.peaks = {id: peak for id, peak in self.peaks.items() if peak.is_known or id in kept}
