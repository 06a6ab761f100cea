"""The emulator's process: boards on one clock, with one JSON line for each request and each answer."""

import json
import os
import select
import sys
import time

from tests.n200.air import BurstReader
from tests.n200.board import Board
from tests.n200.scene import TICK_RATE_HZ, Scene

_STEP_S = 0.004
_LONGEST_STEP_TICKS = TICK_RATE_HZ // 50


class Bench:
    def __init__(self, addresses, scene):
        self.scene = scene
        self.now = 0  # the true time in ticks
        self.air = BurstReader(scene)
        self._armed = {}  # fault: (samples that a transmit burst must reach, packets)
        self.boards = [Board(self, index, address) for index, address in enumerate(addresses)]
        self._host_ns = time.monotonic_ns()
        self._waited_s = 0.0

    def strikes(self, fault):
        """Nonzero, once, when an armed fault falls due: the number of packets that it concerns."""
        if fault not in self._armed:
            return 0
        if self._armed[fault][0] > max(board.transmitter.progress for board in self.boards):
            return 0
        return self._armed.pop(fault)[1]

    def serve(self):
        """Run until standard input ends, as it does when the test's process dies."""
        ports = {port.socket: port for board in self.boards for port in board.ports}
        print("{}", flush=True)
        while True:
            busy = any(board.receiver.on or board.transmitter.on for board in self.boards)
            ready = select.select([*ports, sys.stdin], [], [], _STEP_S if busy else 5 * _STEP_S)[0]
            self._advance()
            for source in ready:
                if source is not sys.stdin:
                    ports[source].serve()
                elif line := sys.stdin.readline():
                    print(json.dumps(self._obey(**json.loads(line))), flush=True)
                else:
                    return

    def _advance(self):
        host_ns = time.monotonic_ns()
        for board in self.boards:
            board.tx_port.serve()
        before = self.now
        self.now = self._be_patient(before + host_ns // 10 - self._host_ns // 10)
        self._host_ns = host_ns
        for second in range(before // TICK_RATE_HZ + 1, self.now // TICK_RATE_HZ + 1):
            for board in self.boards:
                board.pulse(second * TICK_RATE_HZ)
        for board in self.boards:
            board.transmitter.run(before, self.now)
        for board in self.boards:
            board.receiver.run(before, self.now)
        self.air.forget_before(self.now)
        if self.strikes("unlock"):
            self.scene.lo_locked = False
        if self.strikes("silence"):
            self.scene.silent = True
        if self.strikes("exit"):
            os._exit(0)

    def _be_patient(self, due):
        """How far the time goes, when the host's clock says `due`."""
        if not self.scene.patience_s or not any(board.transmitter.on for board in self.boards):
            return due
        due = min(due, self.now + _LONGEST_STEP_TICKS)
        fed = max(min(board.transmitter.fed_until() for board in self.boards), self.now)
        self._waited_s = self._waited_s + (due - fed) / TICK_RATE_HZ if fed < due else 0.0
        return due if self._waited_s > self.scene.patience_s else min(due, fed)

    def _obey(self, scene=(), arm=(), slip_ticks=0):
        vars(self.scene).update(scene)
        self._armed.update(arm)
        self.boards[-1].offset_ticks += slip_ticks
        chain = self.boards[0].frontend.transmit_chain()
        return {
            "transmitting": any(board.transmitter.on for board in self.boards),
            "receiving": any(board.receiver.on for board in self.boards),
            "bursts": sum(board.transmitter.bursts for board in self.boards),
            "ended_bursts": sum(board.transmitter.ended_bursts for board in self.boards),
            "samples": sum(board.transmitter.samples for board in self.boards),
            "tx_frequency_hz": chain.oscillator_hz + chain.digital_hz,
            "tx_gain_db": chain.gain_db,
            "dc_frozen": self.boards[-1].frontend.dc_frozen,
            "armed": sorted(self._armed),
        }


if __name__ == "__main__":
    Bench(sys.argv[2:], Scene(**json.loads(sys.argv[1]))).serve()
