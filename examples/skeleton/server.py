"""Stands in for your server: registers in SQLite. Usage: server.py IP:PORT FOLDER"""

import json
import socket
import sqlite3
import sys
from contextlib import suppress
from typing import Any

host, _, port = sys.argv[1].rpartition(":")
database = sqlite3.connect(f"{sys.argv[2]}/registers.db", isolation_level=None)
database.execute("pragma journal_mode = wal")
database.execute("create table if not exists registers (key integer primary key, value integer)")


def serve(f: str, key: int, value: Any) -> Any:
    row = database.execute("select value from registers where key = ?", [key]).fetchone()
    held = row[0] if row else None
    if f == "read":
        return held
    if f == "cas" and held != value[0]:
        return False
    new = value[1] if f == "cas" else value
    database.execute("replace into registers values (?, ?)", [key, new])
    return True


with socket.create_server((host, int(port))) as listener:
    while True:
        connection, _ = listener.accept()
        with suppress(OSError, ValueError), connection, connection.makefile() as requests:
            result = serve(*json.loads(requests.readline()))
            connection.sendall(json.dumps(result).encode() + b"\n")
