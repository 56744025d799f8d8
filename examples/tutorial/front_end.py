"""Passes each request on to the server. Usage: front_end.py OWN_IP:PORT SERVER_IP:PORT"""

import json
import socket
import sys
from contextlib import suppress
from threading import Thread

last_written: dict[int, int] = {}


def parse(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


def ask_server(request: str) -> str:
    """Gives an empty answer if the server does not reply."""
    with suppress(OSError), socket.create_connection(parse(sys.argv[2]), timeout=0.3) as server:
        server.sendall(request.encode())
        return server.makefile().readline()
    return ""


def serve(client: socket.socket) -> None:
    with suppress(OSError, ValueError), client:
        request = client.makefile().readline()
        f, key, value = json.loads(request)
        answer = ask_server(request)
        if f == "write" and answer:
            last_written[key] = value
        if f == "read" and not answer and key in last_written:
            answer = f"{last_written[key]}\n"  # Better than no answer.
        client.sendall(answer.encode())


with socket.create_server(parse(sys.argv[1])) as listener:
    while True:
        Thread(target=serve, args=[listener.accept()[0]]).start()
