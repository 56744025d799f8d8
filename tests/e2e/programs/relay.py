"""A Maelstrom node that takes the long way: relay.py SERVICE PADDING_BYTES.

A request goes to the next node, padded and still in the client's name. That node asks the
service, and answers the client itself. A note in the first node's own name goes along.
"""

import json
import sys
from typing import Any

service, padding = sys.argv[1], "x" * int(sys.argv[2])
name = neighbour = ""
asked: list[tuple[str, int]] = []
notes: set[str] = set()


def send(src: str, dest: str, body: dict[str, Any]) -> None:
    print(json.dumps({"src": src, "dest": dest, "body": body}), flush=True)


for line in sys.stdin:
    message = json.loads(line)
    src, body = message["src"], message["body"]
    if body["type"] == "init":
        name, nodes = body["node_id"], body["node_ids"]
        neighbour = nodes[nodes.index(name) - 1]
        send(name, src, {"type": "init_ok", "in_reply_to": body["msg_id"]})
    elif src == service:
        client, request_id = asked[body["in_reply_to"]]
        send(name, client, {**body, "in_reply_to": request_id})
    elif body["type"] == "note":
        if body["about"] in notes:
            print("got a note twice", file=sys.stderr, flush=True)
        notes.add(body["about"])
    elif "padding" not in body:
        send(name, neighbour, {"type": "note", "about": f"{src} {body['msg_id']}"})
        send(src, neighbour, {**body, "padding": padding})
    elif body.pop("padding") != padding:
        sys.exit("a message was damaged")
    elif (src, body["msg_id"]) in asked:
        print("got a request twice", file=sys.stderr, flush=True)
    else:
        send(name, service, {**body, "msg_id": len(asked)})
        asked.append((src, body["msg_id"]))
