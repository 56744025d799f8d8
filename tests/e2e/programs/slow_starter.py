#!/usr/bin/env python3
"""A Maelstrom node that asks a service before it answers init, and exits if a peer is heard early.

It greets its peers at once, and again at each read. All nodes keep their messages in one file.
"""

import json
import sys
from pathlib import Path
from typing import Any

QUESTIONS = 200
MESSAGES = Path("../messages")

name = ""
nodes: list[str] = []
has_topology = False


def send(dest: str, body: dict[str, Any]) -> None:
    print(json.dumps({"src": name, "dest": dest, "body": body}), flush=True)


def greet() -> None:
    for peer in nodes:
        send(peer, {"type": "hello"})


for line in sys.stdin:
    message = json.loads(line)
    src, body = message["src"], message["body"]
    answer = {"type": body["type"] + "_ok", "in_reply_to": body.get("msg_id")}
    if body["type"] == "init":
        name, nodes = body["node_id"], body["node_ids"]
        MESSAGES.touch()
        greet()
        send("lin-tso", {"type": "ts", "msg_id": 1})
    elif src == "lin-tso" and body["in_reply_to"] < QUESTIONS:
        send("lin-tso", {"type": "ts", "msg_id": body["in_reply_to"] + 1})
    elif src == "lin-tso":
        send("c0", {"type": "init_ok", "in_reply_to": 1})
    elif body["type"] == "topology":
        has_topology = True
        send(src, answer)
    elif not has_topology:
        sys.exit(f"too early: {line}")
    elif body["type"] == "hello":
        print(f"hello from {src}", file=sys.stderr, flush=True)
    elif body["type"] == "read":
        greet()
        send(src, {**answer, "messages": list(map(int, MESSAGES.read_text().split()))})
    else:
        with MESSAGES.open("a") as file:
            file.write(f"{body['message']}\n")
        send(src, answer)
