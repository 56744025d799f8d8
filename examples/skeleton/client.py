"""Reads one operation per line, and prints one answer per line.

Put your store's library into `carry_out`, with its retries off: a write that is sent twice can
happen twice. Standard error is kept in the run's logs/clients.log.
"""

import json
import socket
import sys
from typing import Any

Message = dict[str, Any]


def carry_out(f: str, key: int, value: Any, address: str) -> Message:
    """`f` is "read", "write" or "cas", whose value is [from, to]."""
    host, _, port = address.rpartition(":")
    try:
        connection = socket.create_connection((host, int(port)))
    except OSError as error:
        # "fail" promises that the operation did not happen and never will.
        return {"type": "fail", "error": str(error)}
    try:
        with connection, connection.makefile() as replies:
            connection.sendall(json.dumps([f, key, value]).encode() + b"\n")
            result = json.loads(replies.readline())
    except (OSError, ValueError) as error:
        # "info" is for any doubt: the server may have acted before the connection broke.
        return {"type": "info", "error": str(error)}
    if f == "read":
        return {"type": "ok", "value": result}
    return {"type": "ok"} if result else {"type": "fail", "error": "the key holds another value"}


for line in sys.stdin:
    operation = json.loads(line)
    answer = carry_out(operation["f"], operation["key"], operation["value"], operation["address"])
    print(json.dumps(answer), flush=True)
