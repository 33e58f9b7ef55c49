"""One run of the engine, which can be paused, sent to another process and resumed."""

from __future__ import annotations

import hashlib
import time
from typing import Self

from qmodel.answers.flows import Array as Floats
from qmodel.errors import MethodError, ModelError, Problem

from .engine.loop import Status, room_needed
from .engine.memory import Memory, resize
from .engine.native import kernel
from .engine.state import Simulator
from .tables import Tables

__all__ = ["Replication"]

_MOST_WORDS = 2**25
_CALL_SECONDS = 0.02


class Replication:
    """A copy of the tables with random streams of its own, which follow from the seed and its number alone.

    How it is cut into calls has no effect on what happens in it. Given `times`, it can be restarted.
    """

    def __init__(self, tables: Tables, seed: int, number: int, times: Floats | None = None) -> None:
        self.memory = Memory(tables.sim.memory.contents)
        self.done = True
        self._root, self._streams, self._names = tables.sim.address, tables.streams, tables.names
        self._steps = 2000
        if times is not None:
            self.aim(times)
            self._beginning = self.memory.contents.copy()
        self._seed(seed, number)

    @property
    def sim(self) -> Simulator:
        """The root of its structs."""
        return Simulator(self.memory, self._root)

    def aim(self, times: Floats) -> None:
        """Set the times at which to take readings, and forget earlier readings."""
        sim = self.sim
        resize(sim.times, len(times))
        sim.times.numbers()[:] = times
        sim.readings.size = 0
        resize(sim.readings, len(times) * sim.watched.size)
        self._first_reading, self._shape = sim.readings.start, (len(times), sim.watched.size)
        sim.observed = sim.readings.size = 0
        self.done = False

    def restart(self, seed: int, number: int) -> None:
        """Go back to time 0, as another replication."""
        self.memory.contents[len(self._beginning) :] = 0
        self.memory.words[: len(self._beginning)] = self._beginning
        self._seed(seed, number)
        self.done = False

    def readings(self) -> Floats:
        """A view with a row for each of those times that has been reached."""
        rows, columns = self._shape if self.done else (self.sim.observed, self._shape[1])
        return self.memory.floats[self._first_reading :][: rows * columns].reshape(rows, columns)

    def advance(self, seconds: float) -> Self:
        """Run on until the last of those times, or for about so many seconds."""
        now = time.perf_counter()
        deadline = now + seconds
        while not self.done:
            paused = self.step(self._steps)
            before, now = now, time.perf_counter()
            if paused:
                self._steps = max(int(self._steps * min(_CALL_SECONDS / (now - before + 1e-9), 4)), 100)
                if now >= deadline:
                    break
        return self

    def step(self, steps: int) -> bool:
        """Take at most so many steps, and say whether all were taken."""
        status = kernel()(self.memory.words, self._root, steps)
        if status == Status.NEEDS_ROOM:
            self._grow()
        elif status == Status.TRAPPED:
            message = "a closed job is turned away by every station on its loop, and goes round in no time"
            node = self._names[self.sim.trapped.address]
            raise ModelError(Problem("instant-loop", message, node, "let one of them take it"))
        self.done = status == Status.DONE
        return status == Status.PAUSED

    def _seed(self, seed: int, number: int) -> None:
        """Move every stream to a place of its own in the generator's cycle."""
        digest = hashlib.blake2b(b"%d %d" % (seed, number), digest_size=8).digest()
        self.memory.words[self._streams] += int.from_bytes(digest, signed=True)

    def _grow(self) -> None:
        if len(self.memory.contents) > _MOST_WORDS:
            raise MethodError(f"a replication needs more than {8 * _MOST_WORDS >> 20} MB for its jobs")
        self.memory.reserve(room_needed(self.sim))
