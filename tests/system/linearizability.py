"""Whether a history of reads and writes of one register is linearizable.

Every write has a value of its own, which makes the test exact and quick. A value's zone lies
between the earliest end and the latest start of the operations that wrote or read it. If the end
comes first, the register must hold that value throughout the zone; otherwise at some instant of it.
"""

import bisect
from dataclasses import dataclass


@dataclass(frozen=True)
class Operation:
    writes: bool
    value: object
    start: float
    end: float  # infinite for a write whose outcome is unknown


def find_violation(history):
    """None, or a sentence about operations that no order can explain."""
    writes = {operation.value: operation for operation in history if operation.writes}
    zones = {value: (write.end, write.start) for value, write in writes.items()}
    for read in (operation for operation in history if not operation.writes):
        if read.value not in writes or read.end < writes[read.value].start:
            return f"{read} gave a value that had not been written"
        end, start = zones[read.value]
        zones[read.value] = (min(end, read.end), max(start, read.start))

    held = sorted((end, start, value) for value, (end, start) in zones.items() if end < start)
    for (_, until, value), (since, _, following) in zip(held, held[1:]):
        if since < until:
            return f"{value!r} and {following!r} were both the value at {since}"
    starts = [since for since, _, _ in held]
    for value, (end, start) in zones.items():
        before = bisect.bisect_left(starts, start) - 1
        if start <= end and before >= 0 and end < held[before][1]:
            return f"{held[before][2]!r} was read after {value!r} had replaced it"
    return None
