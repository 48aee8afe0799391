"""One instrument's runs, and which of their results are out of date."""

from bisect import insort
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import NamedTuple

from deltabus.calibration.entries import Entry
from deltabus.calibration.revisions import Published
from deltabus.calibration.timeline import Calibrated, Timeline
from deltabus_contracts.lab import parse_lab
from deltabus_contracts.messages import (
    Flag,
    LabApplied,
    Message,
    PeaksCorrected,
    PeriodFitted,
    ReprocessRequested,
    ResultCalibrated,
    RunFlagged,
    SequenceEnded,
)

SLICE = 48
REVISIONS_SLICE = 12  # a new run, of any instrument, may have to wait for one of these
REPROCESSING = Flag(code="reprocessing", message="Other runs of the period are being integrated again.")


class _Due(NamedTuple):
    period: Calibrated
    position: int | None  # None stands for the period's fits
    exact: bool  # any difference counts, even in a provisional result


class Book:
    """The calibration service's view of one instrument: see runtime.projection."""

    def __init__(self, instrument: str) -> None:
        self._instrument = instrument
        self._lab, self._lab_revision = parse_lab(""), 0
        self._entries: dict[str, Entry] = {}
        self._decisions: dict[str, RunFlagged] = {}
        self._ends: list[datetime] = []
        self._timelines: dict[str | None, Timeline] = {}
        self._outdated: dict[str, str | None] = {}  # run: the method that it will have once integrated again
        self._requested: dict[str, int] = {}
        self._unrequested: set[str] = set()
        self._unanswered = False  # a run with no result yet has been placed
        # Results go by their run, fits by "period" and the period's name.
        self._published: dict[str, Published] = {}
        self._places: dict[str, _Due] = {}
        self._due: dict[str, _Due] = {}
        self._first_due: dict[str, _Due] = {}
        self._offered: dict[str, tuple[_Due, ResultCalibrated | PeriodFitted, Published]] = {}
        self._held: dict[str | None, dict[str, _Due]] = {}

    def apply(self, message: Message) -> None:
        match message:
            case PeaksCorrected():
                self._take_run(Entry.of(message))
            case ResultCalibrated() | PeriodFitted():
                self._take_output(message)
            case LabApplied() if message.revision > self._lab_revision:
                self._take_lab(message)
            case RunFlagged() if message.action != "note":
                self._take_decision(message)
            case SequenceEnded():
                insort(self._ends, message.last_at)
                for timeline in self._timelines.values():
                    timeline.touch(message.last_at)
            case ReprocessRequested():
                self._requested[message.run] = max(message.lab_revision, self._requested.get(message.run, 0))
                if message.lab_revision >= self._lab_revision:
                    self._unrequested.discard(message.run)

    def changes(self) -> list[Message]:
        for key, (due, _, _) in self._offered.items():
            self._make_due(key, due)
        self._offered = {}
        waiting = set(self._outdated.values())
        for name, timeline in self._timelines.items():
            if name not in waiting:
                for key, due in self._held.pop(name, {}).items():
                    self._make_due(key, due)
            elif not self._unanswered:
                continue  # its results are held back anyway
            for period, positions, anew in timeline.update(self._ends):
                for position in positions:
                    self._make_due(period.entries[position].run, _Due(period, position, anew), moved=True)
                if period.refreshed and name is not None:
                    self._make_due(f"period {period.name}", _Due(period, None, anew), moved=True)
        self._unanswered = False
        most = min(len(self._first_due), SLICE) or REVISIONS_SLICE
        outputs: list[Message] = list(islice(self._outputs(waiting), most))
        for run in islice(self._unrequested, REVISIONS_SLICE):
            outputs.append(
                ReprocessRequested(instrument=self._instrument, run=run, lab_revision=self._lab_revision)
            )
        return outputs

    def _outputs(self, waiting: set[str | None]) -> Iterator[Message]:
        last = None
        while queue := self._first_due or self._due:
            key, due = queue.popitem()  # the newest first
            if last and last is not due.period:
                last.release()
            last, timeline, stored = due.period, due.period.timeline, self._published.get(key)
            if not timeline.holds(due.period):
                continue
            if timeline.name in waiting:
                # Half a period under the new settings would give numbers that no configuration stands for.
                self._held.setdefault(timeline.name, {})[key] = due
                if stored or due.position is None:
                    continue
            output = self._output(due, stored.revision + 1 if stored else 1, timeline.name in waiting)
            mine = Published.of(output)
            if not stored or not (
                mine.content == stored.content or (not due.exact and mine.resembles(stored))
            ):
                self._offered[key] = due, output, mine
                yield output
        if last:
            last.release()

    @staticmethod
    def _output(due: _Due, revision: int, waiting: bool) -> ResultCalibrated | PeriodFitted:
        if due.position is None:
            return due.period.fitted(revision)
        result = due.period.result(due.position, revision)
        if waiting and result.status != "rejected":
            return result.model_copy(update={"status": "provisional", "flags": [*result.flags, REPROCESSING]})
        return result

    def _make_due(self, key: str, due: _Due, moved: bool = False) -> None:
        """`moved` tells the run's present place. Otherwise `due` may name a period that has been replaced."""
        if moved:
            self._places[key] = due._replace(exact=False)
        earlier = self._due.pop(key, None) or self._first_due.pop(key, None)
        if place := self._places.get(key):
            queue = self._due if key in self._published else self._first_due
            queue[key] = place._replace(exact=due.exact or bool(earlier and earlier.exact))

    def _take_lab(self, applied: LabApplied) -> None:
        old, self._lab, self._lab_revision = self._lab, parse_lab(applied.text), applied.revision
        if not self._outdated and self._lab.agrees_with(old, self._timelines):
            for timeline in self._timelines.values():
                timeline.lab_revision = applied.revision
            return
        self._timelines, self._outdated, self._unrequested = {}, {}, set()
        self._due, self._first_due, self._offered, self._places, self._held = {}, {}, {}, {}, {}
        for entry in self._entries.values():
            self._place(entry)

    def _take_output(self, message: ResultCalibrated | PeriodFitted) -> None:
        key = message.run if isinstance(message, ResultCalibrated) else f"period {message.period}"
        if key in self._published and self._published[key].revision >= message.revision:
            return
        offer = self._offered.pop(key, None)
        if offer and offer[1] == message:
            self._published[key] = offer[2]
            return
        self._published[key] = Published.of(message)
        if due := offer[0] if offer else self._places.get(key):
            self._make_due(key, due)  # another worker's: see whether we agree

    def _take_run(self, entry: Entry) -> None:
        old = self._entries.get(entry.run)
        if old and old.lab_revision >= entry.lab_revision:
            return
        if old and old.run not in self._outdated:
            self._timelines[old.method].remove(old)
        self._places.pop(entry.run, None)
        self._outdated.pop(entry.run, None)
        self._unrequested.discard(entry.run)
        self._entries[entry.run] = entry
        self._place(entry)

    def _place(self, entry: Entry) -> None:
        name = self._lab.method_for(self._instrument, entry.info, entry.gases)
        settings = "" if name is None else self._lab.methods[name].trace_digest
        current = entry.lab_revision == self._lab_revision and entry.method == name
        if current or (entry.method, entry.settings_digest) == (name, settings):
            if name not in self._timelines:
                self._timelines[name] = Timeline(
                    self._instrument, name, self._lab, self._lab_revision, self._decisions
                )
            self._timelines[name].add(entry)
            self._unanswered |= entry.run not in self._published
            return
        self._outdated[entry.run] = name
        if max(entry.lab_revision, self._requested.get(entry.run, 0)) < self._lab_revision:
            self._unrequested.add(entry.run)

    def _take_decision(self, decision: RunFlagged) -> None:
        known = self._decisions.get(decision.run)
        if known and known.revision >= decision.revision:
            return
        self._decisions[decision.run] = decision
        if (entry := self._entries.get(decision.run)) and entry.run not in self._outdated:
            self._timelines[entry.method].touch(entry.at, entry.run)
