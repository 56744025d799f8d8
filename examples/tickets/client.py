"""Sells a ticket with Redis's INCR, and reads the last number with GET."""

import json
import socket
import sys
from typing import Any


def perform(op: dict[str, Any]) -> dict[str, Any]:
    host, port = op["address"].rsplit(":", 1)
    try:
        link = socket.create_connection((host, int(port)))
    except OSError as error:
        return {"type": "fail", "error": str(error)}
    with link, link.makefile("rb") as answers:
        try:
            command = "INCR" if op["f"] == "generate" else "GET"
            link.sendall(f"{command} {op['key']}\r\n".encode())
            answer = answers.readline().decode().strip()
            if answer == "$-1":
                return {"type": "ok", "value": None}
            number = answers.readline().decode() if answer.startswith("$") else answer[1:]
            return {"type": "ok", "value": int(number)}
        except (OSError, ValueError) as error:
            return {"type": "info", "error": str(error)}


for line in sys.stdin:
    print(json.dumps(perform(json.loads(line))), flush=True)
