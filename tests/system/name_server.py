"""A name server that knows the hosts of hosts.py, and a silent one on the same host.

Usage: name_server.py ADDRESS SILENT_ADDRESS NETWORK

hostN.test is NETWORK.N. A question about any other name gets no answer.
"""

import re
import socket
import struct
import sys

HEADER = 12
TYPE_A = 1


def answer(query, network):
    match = re.match(rb".host(\d+)\x04test\0(..)\0\x01", query[HEADER:], re.DOTALL)
    if match is None:
        return None
    records = []
    if struct.unpack(">H", match[2]) == (TYPE_A,):
        address = socket.inet_aton(f"{network}.{int(match[1])}")
        records.append(struct.pack(">HHHIH", 0xC000 | HEADER, TYPE_A, 1, 0, 4) + address)
    header = query[:2] + struct.pack(">5H", 0x8180, 1, len(records), 0, 0)
    return header + match[0] + b"".join(records)


def main():
    address, silent_address, network = sys.argv[1:]
    server, silent = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
    server.bind((address, 53))
    silent.bind((silent_address, 53))
    print("ready", flush=True)
    while True:
        query, sender = server.recvfrom(512)
        if reply := answer(query, network):
            server.sendto(reply, sender)


if __name__ == "__main__":
    main()
