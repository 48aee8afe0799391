"""The service's state against the plain function of all the runs."""

import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deltabus.calibration.book import Book
from deltabus.calibration.offline import calibrate
from deltabus_contracts.lab import parse_lab
from deltabus_contracts.messages import (
    LabApplied,
    ReprocessRequested,
    ResultCalibrated,
    RunFlagged,
    SequenceEnded,
)
from tests.support.runs import BRACKETING_LAB, LAB, START, corrected, sequence, table_run


def applied(text, revision=1):
    return LabApplied(revision=revision, text=text, who="test", at=START)


def flagged(run, action, revision=1):
    return RunFlagged(
        instrument="irms", run=run.run, revision=revision, action=action, who="Ana", why="leak", at=START
    )


def ended(run):
    return SequenceEnded(instrument="irms", last_at=run.info.acquired_at)


def feed(book, *messages):
    for message in messages:
        book.apply(message)
    published = []
    while outputs := book.changes():
        for output in outputs:
            book.apply(output)
        published += outputs
    return published


def current(published):
    results = [it for it in published if isinstance(it, ResultCalibrated)]
    return {it.run: it.model_dump(exclude={"revision", "lab_revision"}) for it in results}


@given(st.randoms(use_true_random=False), st.sampled_from([LAB, BRACKETING_LAB]), st.sampled_from([48, 4]))
def test_order_repeats_and_restarts_do_not_change_the_final_results(chance, text, max_hours):
    text += f"period.max_days = {max_hours / 24}"
    runs = corrected(sequence(24), text)
    decisions = [flagged(runs[3], "reject"), flagged(runs[5], "reject"), flagged(runs[5], "restore", 2)]
    ends = [ended(runs[8]), ended(runs[-1])]
    inputs = [applied(text.replace("-70.0", "-71.0")), applied(text, 2), *runs, *runs[:4], *decisions, *ends]
    chance.shuffle(inputs)
    book, published = Book("irms"), []
    for count, message in enumerate(inputs):
        if count == 17:
            book = Book("irms")
            published += feed(book, *published, *inputs[:count])
        published += feed(book, message)
    assert current(published) == current(calibrate(runs, parse_lab(text), decisions, ends))
    assert max(Counter(it.subject for it in published).values()) == 1


def test_a_sample_is_provisional_until_its_period_ends():
    book, runs = Book("irms"), corrected(sequence(12))
    assert {it["status"] for it in current(feed(book, applied(LAB), *runs)).values()} == {"provisional"}
    later = corrected([table_run(1000, "tank", -49.0)])
    statuses = [it["status"] for _, it in sorted(current(feed(book, *later)).items())]
    assert statuses == ["final"] * 12 + ["provisional"]


def test_a_bracketed_sample_is_final_once_its_closing_reference_has_come():
    book, runs = Book("irms"), corrected(sequence(181), BRACKETING_LAB)
    assert current(feed(book, applied(BRACKETING_LAB), *runs[:179]))[runs[178].run]["status"] == "provisional"
    assert current(feed(book, *runs[179:]))[runs[178].run]["status"] == "final"


@pytest.mark.parametrize("text", [LAB, BRACKETING_LAB], ids=["regression", "bracketing"])
def test_revisions_stay_in_proportion_to_the_runs(text):
    book, runs = Book("irms"), corrected(sequence(300), text)
    published = [it for message in (applied(text), *runs, ended(runs[-1])) for it in feed(book, message)]
    assert len(published) < 5 * len(runs)


def test_a_restart_or_a_lab_that_changes_nothing_publishes_nothing():
    runs = corrected(sequence(12))
    inputs = [applied(LAB), *runs, ended(runs[-1])]
    published = feed(Book("irms"), *inputs)
    assert feed(Book("irms"), *published, *inputs, applied(LAB + "# a comment", 2)) == []


def test_a_restart_makes_provisional_values_exact_once():
    book, inputs = Book("irms"), [applied(LAB), *corrected(sequence(12))]
    exact = current(feed(Book("irms"), *inputs))
    published = [it for message in inputs for it in feed(book, message)]
    lagging = {run: exact[run] for run, it in current(published).items() if it != exact[run]}
    revised = feed(Book("irms"), *published, *inputs)
    assert current(revised) == lagging != {}
    assert feed(Book("irms"), *published, *revised, *inputs) == []


def test_a_reassigned_standard_revises_results_with_no_trace_read_again():
    book, runs = Book("irms"), corrected(sequence(12))
    feed(book, applied(LAB), *runs, ended(runs[-1]))
    revised = feed(book, applied(LAB.replace("-70.0", "-70.5"), 2))
    assert len(current(revised)) == 12
    assert not any(isinstance(it, ReprocessRequested) for it in revised)


def test_new_trace_settings_hold_revisions_back_until_every_run_is_integrated_again():
    book, raw, text = Book("irms"), sequence(12), LAB.replace("-70.0", "-70.5") + "h3_factor = 5.0"
    feed(book, applied(LAB), *corrected(raw), ended(raw[-1]))
    requests = feed(book, applied(text, 2))
    assert sorted(it.run for it in requests if isinstance(it, ReprocessRequested)) == [it.run for it in raw]
    again = corrected(raw, text, 2)
    assert feed(book, *again[:-1]) == []
    assert current(feed(book, again[-1])) == current(calibrate(again, parse_lab(text)))


def test_a_stale_revision_of_another_worker_is_put_right():
    book, runs = Book("irms"), corrected(sequence(12))
    right = next(it for it in feed(book, applied(LAB), *runs, ended(runs[-1])) if it.kind == "calibrated")
    (mended,) = feed(book, right.model_copy(update={"revision": 2, "status": "provisional"}))
    assert mended == right.model_copy(update={"revision": 3})


def test_what_could_not_be_stored_is_offered_again():
    book = Book("irms")
    for message in (applied(LAB), *corrected(sequence(6))):
        book.apply(message)
    assert {it.subject for it in book.changes()} == {it.subject for it in book.changes()} != set()


def test_a_new_reactor_a_gap_and_a_stated_break_each_start_a_period():
    text = LAB + "period = { max_gap_h = 5, breaks = [2024-03-04T08:50:00Z] }"
    reactors = {0: "A", 1: "", 2: "A", 3: "A", 4: "B", 5: "B", 30: "B"}
    runs = corrected(
        [table_run(it, "tank", -49.0, text={"reactor": name}) for it, name in reactors.items()], text
    )
    random.Random(0).shuffle(runs)
    assert [int(it.period[-2:]) for it in calibrate(runs, parse_lab(text))] == [0, 0, 0, 3, 4, 4, 30]


def test_conditioning_runs_after_a_pause_are_left_out():
    text = LAB + "conditioning_runs = 2"
    runs = corrected([table_run(it, "tank", -49.0) for it in (0, 1, 20, 21, 22)], text)
    assert [it.status == "rejected" for it in calibrate(runs, parse_lab(text))] == [
        False,
        False,
        True,
        True,
        False,
    ]
