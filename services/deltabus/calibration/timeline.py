"""The periods of one instrument and method, worked out again only where something changed."""

from bisect import bisect_left, insort
from collections.abc import Mapping, Sequence
from datetime import datetime

from deltabus import __version__
from deltabus.calibration.entries import Entry, split
from deltabus.calibration.models import Models
from deltabus.calibration.observer import Observer, Seen
from deltabus.calibration.period import FitKey, Period
from deltabus_contracts.lab import Lab, Method
from deltabus_contracts.messages import Fit, PeriodFitted, ResultCalibrated, RunFlagged, Status

ALWAYS_REFRESHED = 100  # runs; a longer open period is gone through again when it has grown by a quarter


class Calibrated:
    """One period with its models. It can grow at its end."""

    def __init__(self, timeline: "Timeline", before: "Calibrated | None") -> None:
        self.timeline = timeline
        self.previous_at = before.entries[-1].at if before else None
        self.inherited: dict[FitKey, Fit] = before.bequest if before else {}
        self.bequest: dict[FitKey, Fit] = self.inherited
        self.entries: list[Entry] = []
        self.closed = False
        self._observer = Observer(timeline.lab, timeline.method, self.previous_at)
        self._seen: list[Seen] = []
        self._models: Models | None = None
        self._unsettled: list[int] = []
        self._refreshed = 0

    @property
    def name(self) -> str:
        return self.entries[0].run

    def grow(self, entries: list[Entry], closed: bool) -> Sequence[int]:
        """Take in the runs at the end of `entries`. Gives the positions of those whose result may be new."""
        known = len(self.entries)
        if (known, self.closed) == (len(entries), closed):
            return ()
        reopened = self.closed
        self._seen += [self._observer.see(it, self.timeline.decisions.get(it.run)) for it in entries[known:]]
        self.entries, self.closed, self._models = entries, closed, None
        if closed:  # an open period has no heir
            kept = {(fit.model, fit.analyte, fit.quantity): fit for fit in _by_date(self.models.fits)}
            self.bequest = self.inherited | kept
        waiting = [*(range(known) if reopened else self._unsettled), *range(known, len(entries))]
        self._unsettled = [index for index in waiting if not self._settled(index)]
        if closed or reopened or len(entries) <= ALWAYS_REFRESHED or len(entries) > 1.25 * self._refreshed:
            self._refreshed = len(entries)
            return range(len(entries)) if closed else waiting
        unsettled = set(self._unsettled)
        return [index for index in waiting if index >= known or index not in unsettled]

    @property
    def refreshed(self) -> bool:
        return self._refreshed == len(self.entries)

    @property
    def models(self) -> Models:
        if self._models is None:
            line, runs = self.timeline, [seen.observation for seen in self._seen]
            self._models = Models(Period(self.name, line.lab, line.method, runs, self.closed, self.inherited))
        return self._models

    def release(self) -> None:
        """Years of closed periods should not keep their models in memory."""
        if self.closed:
            self._models = None

    def result(self, index: int, revision: int = 1) -> ResultCalibrated:
        line, (run, flags, peak_names) = self.timeline, self._seen[index]
        measurements, more = self.models.measure(run)
        status: Status = "final" if self._settled(index) else "provisional"
        return ResultCalibrated(
            instrument=line.instrument,
            run=run.run,
            revision=revision,
            info=run.info,
            method=line.name,
            role=run.role,
            status=status if run.usable else "rejected",
            period=self.name,
            lab_revision=line.lab_revision,
            software=__version__,
            peak_names=peak_names,
            flags=list(dict.fromkeys([*flags, *more])),
            measurements=measurements,
        )

    def fitted(self, revision: int = 1) -> PeriodFitted:
        return PeriodFitted(
            instrument=self.timeline.instrument,
            period=self.name,
            revision=revision,
            method=self.timeline.name or "",
            first_at=self.entries[0].at,
            last_at=self.entries[-1].at,
            runs=len(self.entries),
            closed=self.closed,
            fits=self.models.fits,
        )

    def _settled(self, index: int) -> bool:
        return self.closed or self.models.settled(self._seen[index].observation)


def _by_date(fits: Sequence[Fit]) -> list[Fit]:
    dated = [(fit.valid_from, index) for index, fit in enumerate(fits) if fit.valid_from]
    return [fits[index] for _, index in sorted(dated)]


class Timeline:
    def __init__(
        self,
        instrument: str,
        name: str | None,
        lab: Lab,
        lab_revision: int,
        decisions: Mapping[str, RunFlagged],
    ) -> None:
        self.instrument, self.name, self.lab, self.lab_revision = instrument, name, lab, lab_revision
        self.method = Method() if name is None else lab.methods[name]
        self.decisions = decisions
        self.periods: list[Calibrated] = []
        self._entries: list[Entry] = []
        self._changed_from: datetime | None = None
        self._redo: set[str] = set()

    def add(self, entry: Entry) -> None:
        insort(self._entries, entry, key=lambda it: it.order)
        self.touch(entry.at)

    def remove(self, entry: Entry) -> None:
        del self._entries[bisect_left(self._entries, entry.order, key=lambda it: it.order)]
        self.touch(entry.at)

    def touch(self, at: datetime, decided_run: str | None = None) -> None:
        self._changed_from = min(at, self._changed_from or at)
        if decided_run:
            self._redo.add(decided_run)

    def holds(self, period: Calibrated) -> bool:
        index = bisect_left(self.periods, period.entries[0].order, key=lambda it: it.entries[0].order)
        return period in self.periods[index : index + 1]

    def update(self, ends: Sequence[datetime]) -> list[tuple[Calibrated, Sequence[int], bool]]:
        """Each changed period, the positions of its runs to look at, and whether it was begun anew."""
        if self._changed_from is None:
            return []
        # From the last period that begins before the change, which the change may extend or close.
        first = max(bisect_left(self.periods, self._changed_from, key=lambda it: it.entries[0].at) - 1, 0)
        old = {period.name: period for period in self.periods[first:]}
        del self.periods[first:]
        start = sum(len(period.entries) for period in self.periods)
        breaks = self.method.period.break_times(self.lab.files.timezone)
        changed = []
        for entries, closed in split(self._entries[start:], self.method.period, breaks, ends):
            before = self.periods[-1] if self.periods else None
            period = old.get(entries[0].run)
            anew = period is None or not self._continues(period, entries, before)
            if period is None or anew:
                period = Calibrated(self, before)
            self.periods.append(period)
            if positions := period.grow(entries, closed):
                changed.append((period, positions, anew))
            if len(changed) > 1:
                period.release()  # a lone period's results are asked for at once
        self._changed_from, self._redo = None, set()
        return changed

    def _continues(self, period: Calibrated, entries: list[Entry], before: Calibrated | None) -> bool:
        return (
            period.entries == entries[: len(period.entries)]
            and period.previous_at == (before.entries[-1].at if before else None)
            and period.inherited == (before.bequest if before else {})
            and not (self._redo and any(entry.run in self._redo for entry in period.entries))
        )
