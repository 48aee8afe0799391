"""Ten times the runs, in one period and in many; then a standard is reassigned under all of them."""

import asyncio
import sys
import time
from datetime import timedelta
from functools import partial

import numpy as np

from deltabus.runtime.control import apply_lab
from deltabus.runtime.failures import open_failures
from deltabus_contracts.messages import SequenceEnded
from tests.benchmarks.bench import (
    EVERY,
    encoded,
    lab_of_processes,
    message_counts,
    methane_runs,
    peak_mb,
    send,
    stolen,
    verdict,
)
from tests.support.pipeline import settle

ONE_PERIOD = "[methods.utrecht-d13c.period]\nmax_days = 10000\nmax_gap_h = 10000\n"


async def traces_read(bus):
    """By integration, the only service that computes on them."""
    return (await bus.jetstream.consumer_info("RUNS", "integration-runs")).delivered.consumer_seq


async def measure(runs, last, lab_text, reassign):
    async with lab_of_processes(lab_text, EVERY) as (machine, bus, services):
        stolen()
        started = time.perf_counter()
        await send(bus, runs)
        await settle(bus, EVERY)
        await bus.publish(
            SequenceEnded(instrument=last.instrument, last_at=last.info.acquired_at + timedelta(1))
        )
        await settle(bus, EVERY)
        spent_s, counts = time.perf_counter() - started, await message_counts(bus)
        print(f"  {len(runs)} runs: {spent_s:.1f} s, {sum(counts.values())} messages; {stolen()}", flush=True)
        if reassign:
            read, started = await traces_read(bus), time.perf_counter()
            await apply_lab(bus, lab_text.replace("-48.0", "-48.1"), "benchmark")
            await settle(bus, EVERY)
            took_s, after = time.perf_counter() - started, await message_counts(bus)
            again = await traces_read(bus) - read + after["INTEGRATED"] - counts["INTEGRATED"]
            print(
                f"  reassigning the reference: {after['RESULTS'] - counts['RESULTS']} results revised in "
                f"{took_s:.1f} s, {again} traces read again: {verdict(not again)}"
            )
            memory = {name: peak_mb(it) for name, it in services.items()}
            listed = ", ".join(f"{name} {mb:.0f}" for name, mb in memory.items())
            print(f"  peak MB: {listed}; at most 300: {verdict(max(memory.values()) <= 300)}")
            print(f"  the NATS server: {peak_mb(machine.programs[0]):.0f} MB")
        assert await open_failures(bus) == []
        return spent_s, sum(counts.values())


async def main(count):
    runs, lab_text = methane_runs(count)
    for name, one in (("many periods", False), ("one period", True)):
        print(name)
        messages = [
            [it for it in encoded(run) if not (one and f".{SequenceEnded.kind}." in it[0])] for run in runs
        ]
        text = lab_text + ONE_PERIOD * one
        tenth = partial(measure, messages[: count // 10], runs[count // 10 - 1], text, reassign=False)
        # Before and after, since a virtual machine's speed wanders.
        before, many, after = (
            await tenth(),
            await measure(messages, runs[-1], text, reassign=True),
            await tenth(),
        )
        few = np.mean([before, after], axis=0)
        times, sizes = many[0] / few[0], many[1] / few[1]
        holds = verdict(max(times, sizes) <= 12)
        print(f"  {times:.1f} times the time, {sizes:.1f} times the messages; at most 12: {holds}")


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1]) if sys.argv[1:] else 10_000))
