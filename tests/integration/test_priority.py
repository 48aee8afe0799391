import os
import sys

import psutil
import pytest

from deltabus.runtime.control import apply_lab
from deltabus.runtime.provision import provision
from deltabus.runtime.settings import Settings
from deltabus_contracts.bus import connect
from deltabus_contracts.messages import PeaksIntegrated
from deltabus_simulator.runs import simulate
from tests.support.processes import Machine
from tests.support.scenarios import varied


@pytest.mark.skipif(sys.platform != "linux", reason="the niceness is only set on Linux")
async def test_monitoring_and_peak_fits_yield_the_cpu_and_integration_itself_does_not(tmp_path):
    scenario, usual = varied("voc"), os.nice(0)
    with Machine(tmp_path) as machine:
        machine.servers()
        async with connect(machine.urls[0], wait_s=30) as bus:
            await provision(bus, Settings())
            await apply_lab(bus, scenario.lab_text, "test")
            _, integration, monitoring = map(machine.service, ("acquisition", "integration", "monitoring"))
            fitted = await bus.nats.subscribe(PeaksIntegrated.pattern())
            for message in next(iter(simulate(scenario))).messages(timeout_s=600):
                await bus.publish(message)
            await fitted.next_msg(90)
            await monitoring.says("is ready")
        (fitter,) = psutil.Process(integration.process.pid).children()
        assert os.getpriority(os.PRIO_PROCESS, integration.process.pid) == usual
        assert fitter.nice() > usual
        assert os.getpriority(os.PRIO_PROCESS, monitoring.process.pid) > usual
        integration.kill()
        assert not [
            it for it in psutil.wait_procs([fitter], timeout=5)[1] if it.status() != psutil.STATUS_ZOMBIE
        ]
