"""Passes packets between two network devices after a delay, for kernels that lack netem.

Usage: delay_line.py DEVICE DEVICE MILLISECONDS
"""

import collections
import contextlib
import select
import socket
import sys
import time

ETH_P_ALL = 3
SOL_PACKET = 263
PACKET_VNET_HDR = 15  # keeps the checksums and the segmenting that the sender left to its device
PACKET_IGNORE_OUTGOING = 23
SO_RCVBUFFORCE = 33
PACKET_MAX = 1 << 17


def tap(device):
    end = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    end.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    end.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
    end.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
    end.bind((device, ETH_P_ALL))
    end.setblocking(False)
    return end


def main():
    one, other, seconds = tap(sys.argv[1]), tap(sys.argv[2]), float(sys.argv[3]) / 1000
    opposite = {one: other, other: one}
    line = collections.deque()
    print("ready", flush=True)
    while True:
        wait = max(line[0][0] - time.monotonic(), 0) if line else None
        for end in select.select([one, other], [], [], wait)[0]:
            line.append((time.monotonic() + seconds, opposite[end], end.recv(PACKET_MAX)))
        while line and line[0][0] <= time.monotonic():
            _, end, packet = line.popleft()
            with contextlib.suppress(OSError):  # a full queue drops it
                end.send(packet)


if __name__ == "__main__":
    main()
