"""A view that is slower than its inputs."""

import asyncio
import threading

from deltabus.runtime import projection
from deltabus.runtime.failures import open_failures
from deltabus.runtime.projection import Projection
from deltabus_contracts.bus import Stored
from deltabus_contracts.messages import RunAcquired, SequenceEnded
from tests.support.pipeline import eventually
from tests.support.runs import START, sequence


class SlowView:
    def __init__(self):
        self.runs, self.counts, self.may_go_on = [], [], threading.Event()
        self.wanted = [SequenceEnded(instrument="irms", last_at=START)]

    def apply(self, message):
        if message in self.wanted:
            self.wanted = []
        else:
            self.runs.append(message.run)

    def changes(self):
        self.counts.append(len(self.runs))
        assert self.may_go_on.wait(60)
        return self.wanted


async def test_a_backlog_stays_on_the_bus_while_a_view_works(bus, monkeypatch):
    decoded, decode, view, runs = [], Stored.message, SlowView(), sequence(30)
    monkeypatch.setattr(projection, "MOST_HELD", 5)
    monkeypatch.setattr(Stored, "message", lambda it: decoded.append(it.subject) or decode(it))

    async def has(items, count):
        return len(items) >= count

    reader = Projection(bus, "test", [SequenceEnded, RunAcquired], lambda _: view)
    await bus.publish(runs[0])
    async with asyncio.TaskGroup() as group:
        try:
            group.create_task(reader.refresh())
            await eventually(lambda: has(view.counts, 1))
            for run in runs[1:]:
                await bus.publish(run)
            group.create_task(reader.refresh())
            await eventually(lambda: has(decoded, 6))
            assert len(decoded) == 6
        finally:
            view.may_go_on.set()
    assert view.runs == [it.run for it in runs]
    assert view.counts == [1, 30]
    assert view.wanted == await open_failures(bus) == []
