#!/usr/bin/env python3
"""A Maelstrom node for the lin-kv workload. Each key lives in the memory of one node.

It is linearizable under every network fault. A kill makes it forget keys, which is caught.
With --bug every node takes itself for the owner of every key.
"""

import json
import sys
import zlib
from typing import Any

Body = dict[str, Any]

KEY_DOES_NOT_EXIST = 20
PRECONDITION_FAILED = 22


class Node:
    """Serves its own keys, and passes requests for the others on to their owners."""

    def __init__(self) -> None:
        self.name = ""
        self.nodes: list[str] = []
        self.values: dict[int, int] = {}
        self.last_request: dict[str, int] = {}

    def send(self, dest: str, body: Body) -> None:
        print(json.dumps({"src": self.name, "dest": dest, "body": body}), flush=True)

    def owner(self, key: int) -> str:
        if "--bug" in sys.argv:
            return self.name
        return self.nodes[zlib.crc32(str(key).encode()) % len(self.nodes)]

    def receive(self, src: str, body: Body) -> None:
        if body["type"] == "init":
            self.name, self.nodes = body["node_id"], body["node_ids"]
            self.send(src, {"type": "init_ok", "in_reply_to": body["msg_id"]})
        elif body["type"] == "request":
            # The network may repeat a request, and a write must not happen twice.
            client, request = body["client"], body["request"]
            if request["msg_id"] > self.last_request.get(client, 0):
                self.last_request[client] = request["msg_id"]
                answer = {**self.apply(request), "in_reply_to": request["msg_id"]}
                self.send(src, {"type": "answer", "client": client, "answer": answer})
        elif body["type"] == "answer":
            self.send(body["client"], body["answer"])
        else:
            self.send(self.owner(body["key"]), {"type": "request", "client": src, "request": body})

    def apply(self, request: Body) -> Body:
        key = request["key"]
        if request["type"] == "write":
            self.values[key] = request["value"]
            return {"type": "write_ok"}
        if key not in self.values:
            return {"type": "error", "code": KEY_DOES_NOT_EXIST}
        if request["type"] == "read":
            return {"type": "read_ok", "value": self.values[key]}
        if self.values[key] != request["from"]:
            return {"type": "error", "code": PRECONDITION_FAILED}
        self.values[key] = request["to"]
        return {"type": "cas_ok"}


if __name__ == "__main__":
    node = Node()
    for line in sys.stdin:
        message = json.loads(line)
        node.receive(message["src"], message["body"])
