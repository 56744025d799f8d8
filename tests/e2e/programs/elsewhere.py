"""A client program that sends every operation to one address: elsewhere.py ADDRESS."""

import socket
import sys

host, port = sys.argv[1].rsplit(":", 1)
with socket.create_connection((host, int(port))) as link, link.makefile("rw") as stream:
    for line in sys.stdin:
        print(line, end="", file=stream, flush=True)
        print(stream.readline(), end="", flush=True)
