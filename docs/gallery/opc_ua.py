"""NMPC of a simulated tank through an OPC UA server on this computer. Needs the package asyncua."""

import contextlib
import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from asyncua import ua
from asyncua.sync import Client, Server, ThreadLoop

import pccopt

NAMESPACE = "urn:pccopt:tank"
SAMPLES = 80
LEAK_BEGINS = 25
SENSOR_FAULT = range(55, 61)
REQUEST_TIMEOUT_S = 20.0
START_TIMEOUT_S = 60.0  # asyncua takes some seconds to build a server's standard nodes

log = logging.getLogger("opc_ua")


class SimulatedTank:
    """The plant. It springs a leak, and its noisy level sensor fails for some samples."""

    def __init__(self) -> None:
        self.plant = pccopt.examples.load("offset-free").plant
        self.state, self.samples_done = self.plant.start, 0
        self.random = np.random.default_rng(0)
        self.measured = float(self.state[0])

    def read(self) -> dict[str, float]:
        return {"level": math.nan if self.samples_done in SENSOR_FAULT else self.measured}

    def step(self, conditions: Mapping[str, float]) -> None:
        leak = 0.2 if self.samples_done >= LEAK_BEGINS else 0.0
        self.state = self.plant.simulate(self.state, [[conditions["pump"], leak]])[-1]
        self.measured = float(self.state[0] + self.random.normal(scale=0.005))
        self.samples_done += 1


def event_loop() -> ThreadLoop:
    """A thread for asyncua. No call into it waits for ever, and it cannot keep Python alive."""
    thread = ThreadLoop(timeout=START_TIMEOUT_S)
    thread.daemon = True
    return thread


@contextlib.contextmanager
def serve(tank: SimulatedTank) -> Iterator[str]:
    """Publish the tank on a free port of 127.0.0.1, and yield the server's URL."""
    with event_loop() as thread:
        server = Server(tloop=thread)
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
        index = server.register_namespace(NAMESPACE)
        node = server.nodes.objects.add_object(index, "tank")
        level, pump = (node.add_variable(index, name, 0.0) for name in ("level", "pump"))
        pump.set_writable()

        def publish() -> None:
            value = tank.read()["level"]
            status = ua.StatusCodes.BadSensorFailure if math.isnan(value) else ua.StatusCodes.Good
            # Like many transmitters, the failed sensor gives zero.
            number = ua.Variant(0.0 if math.isnan(value) else value)
            level.write_value(ua.DataValue(number, ua.StatusCode(status)))

        def advance(_parent: Any) -> list[ua.Variant]:
            tank.step({"pump": pump.read_value()})
            publish()
            return []

        node.add_method(index, "advance", advance, [], [])
        publish()
        with server:
            yield f"opc.tcp://127.0.0.1:{server.aio_obj.bserver.port}"


class OpcUaProcess:
    """The controller's side: a `pccopt.Process` that reads and writes the server's nodes."""

    def __init__(self, client: Client) -> None:
        self.index = client.get_namespace_index(NAMESPACE)
        self.tank = client.nodes.objects.get_child(f"{self.index}:tank")
        self.level = self.tank.get_child(f"{self.index}:level")
        self.pump = self.tank.get_child(f"{self.index}:pump")

    def read(self) -> dict[str, float]:
        data = self.level.read_data_value(raise_on_bad_status=False)
        if not data.StatusCode.is_good():
            log.warning("the level has the status %s, so it is not used", data.StatusCode.name)
            return {"level": math.nan}
        return {"level": data.Value.Value}

    def step(self, conditions: Mapping[str, float]) -> None:
        self.pump.write_value(float(conditions["pump"]))
        self.tank.call_method(f"{self.index}:advance")  # on equipment, wait for the next sample


@contextlib.contextmanager
def connect(url: str, timeout_s: float = REQUEST_TIMEOUT_S) -> Iterator[OpcUaProcess]:
    """Open a session in which a request raises an error if it has no answer in `timeout_s`."""
    with event_loop() as thread:
        client = Client(url, timeout=timeout_s, tloop=thread, watchdog_intervall=REQUEST_TIMEOUT_S)
        client.aio_obj.session_timeout = 600_000  # in ms; the most that asyncua's server grants
        with client:
            yield OpcUaProcess(client)


def control(process: pccopt.Process) -> pccopt.History:
    """Offset-free NMPC with an extended Kalman filter, on any process with a level and a pump."""
    example = pccopt.examples.load("offset-free")
    controller, estimator = example.controller(), example.estimator(pccopt.KalmanFilter)
    return pccopt.control_loop(controller, SAMPLES, {"leak": 0}, plant=process, estimator=estimator)


if __name__ == "__main__":
    with serve(SimulatedTank()) as url, connect(url) as process:
        history = control(process)
    print(f"Final level: {history['level'][-1]:.3f} m, for a set-point of 1.2 m")
    print(f"Measurements with a bad status: {np.isnan(history['level']).sum()}")
    figure = history.plot(names=["level", "pump"])
    figure.set_size_inches(10, 4)
    figure.savefig("opc-ua.png")
