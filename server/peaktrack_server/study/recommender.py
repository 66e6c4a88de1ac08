"""Keeps the best measured setting of the present epoch."""

from dataclasses import dataclass, field

from peaktrack_server.optimizers.base import FAILED, Point
from peaktrack_server.study.level import WARM_UP, Level
from peaktrack_server.study.space import Setting

_FALLBACKS, _RECENT = 4, 16
_MOST_FAILURES = 3
# A mean of more readings than this would be slow to follow a drift too small to detect.
_MEMORY = 400


@dataclass(slots=True)
class Site:
    """A setting that has been measured."""

    asked: Setting
    actual: Setting
    point: Point
    # The reading that got it chosen. Under noise that is a lucky one, so it is not in `repeats`.
    claim: float
    stderr: float | None
    measured_at: float
    repeats: Level | None = None
    failures: int = 0

    @property
    def value(self) -> float:
        return self.repeats.mean if self.repeats else self.claim

    @property
    def is_confirmed(self) -> bool:
        return self.repeats is not None and self.repeats.count >= WARM_UP


@dataclass
class Recommender:
    """With exact values the best reading wins. Under noise it must first stand being repeated."""

    # What to recommend while nothing has been measured in this epoch.
    standby: Setting
    best: Site | None = None
    challenger: Site | None = None
    # Earlier bests of this epoch, for when the best turns out to be unusable.
    fallbacks: list[Site] = field(default_factory=list)
    # With constraints, the latest readings that kept them with room to spare.
    safe: list[Site] = field(default_factory=list)

    def value(self) -> float:
        return self.best.value if self.best else FAILED

    def holds(self, asked: Setting) -> bool:
        return any(site and site.asked == asked for site in (self.best, self.challenger))

    def add(self, reading: Site, deviation: float) -> None:
        best, challenger = self.best, self.challenger
        if best is None:
            self.best = reading
        elif reading.asked == best.asked and (deviation or reading.actual == best.actual):
            _repeat(best, reading, deviation)
        elif not deviation:
            if reading.claim > best.value:
                self._promote(reading)
        elif challenger and reading.asked == challenger.asked:
            _repeat(challenger, reading, deviation)
        else:
            bar = best.value + 1.5 * deviation
            if challenger:
                bar = max(bar, challenger.value + (2 * deviation if challenger.repeats else 0))
            if reading.claim > bar:
                self.challenger = reading
        if self.challenger and self.challenger.is_confirmed:
            if self.challenger.value > self.value():
                self._promote(self.challenger)
            self.challenger = None

    def note_safe(self, reading: Site) -> None:
        self.safe = [*self.safe[1 - _RECENT :], reading]

    def in_doubt(self) -> Site | None:
        """The site that should be measured again, if values are noisy."""
        if self.challenger:
            return self.challenger
        return self.best if self.best and not self.best.is_confirmed else None

    def fail(self, asked: Setting) -> None:
        """One failure may be the sensor's; a setting that keeps failing is dropped."""
        for site in (self.best, self.challenger):
            if site and site.asked == asked:
                site.failures += 1
                if site.failures >= _MOST_FAILURES:
                    self.reject(asked)

    def reject(self, *settings: Setting) -> None:
        def is_hit(site: Site | None) -> bool:
            return site is not None and (site.asked in settings or site.actual in settings)

        self.fallbacks = [site for site in self.fallbacks if not is_hit(site)]
        self.safe = [site for site in self.safe if not is_hit(site)]
        if is_hit(self.challenger):
            self.challenger = None
        if is_hit(self.best):
            self.best = self.fallbacks.pop() if self.fallbacks else None

    def forget(self, standby: Setting) -> None:
        self.standby, self.best, self.challenger, self.fallbacks = standby, None, None, []
        self.safe = []

    def _promote(self, site: Site) -> None:
        if self.best:
            self.fallbacks.append(self.best)
            del self.fallbacks[:-_FALLBACKS]
        self.best = site


def _repeat(site: Site, reading: Site, deviation: float) -> None:
    site.measured_at, site.stderr, site.failures = reading.measured_at, reading.stderr, 0
    if not deviation:
        site.claim, site.repeats = reading.claim, None
        return
    site.repeats = site.repeats or Level()
    site.repeats.count = min(site.repeats.count, _MEMORY)
    site.repeats.add(reading.claim, deviation)
