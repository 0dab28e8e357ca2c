#!/usr/bin/python3
"""Passes TCP connections on to a local port, and delays their bytes in both directions."""

import argparse
import contextlib
import queue
import socket
import threading
import time

PIECE = 1 << 20
PIECES_IN_FLIGHT = 64


def start(function, *args):
    threading.Thread(target=function, args=args, daemon=True).start()


def deliver(line, target):
    for due, data in iter(line.get, None):
        time.sleep(max(0, due - time.monotonic()))
        with contextlib.suppress(OSError):
            target.sendall(data)
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_WR)


def carry(source, target, seconds):
    target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    line = queue.Queue(PIECES_IN_FLIGHT)
    start(deliver, line, target)
    room = memoryview(bytearray(PIECE))
    with contextlib.suppress(OSError):
        while size := source.recv_into(room):
            line.put((time.monotonic() + seconds, bytes(room[:size])))
    line.put(None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address", help="on which to listen")
    parser.add_argument("port", type=int, help="on that address, and on 127.0.0.1 for the server")
    parser.add_argument("milliseconds", type=float)
    options = parser.parse_args()
    listener = socket.create_server((options.address, options.port))
    while True:
        client, _ = listener.accept()
        try:
            server = socket.create_connection(("127.0.0.1", options.port))
        except ConnectionRefusedError:
            client.close()
            continue
        start(carry, client, server, options.milliseconds / 1000)
        start(carry, server, client, options.milliseconds / 1000)


if __name__ == "__main__":
    main()
