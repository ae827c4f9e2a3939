from typing import final

from carq_rt.testbed.nodes._station import Station

@final
class Pump:
    def __init__(self, station: Station, socket: int, zmq_recv: int, zmq_send: int) -> None: ...
    def run(self, seconds: float, spin: bool) -> int: ...
