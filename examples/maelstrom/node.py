"""What the example nodes share: the protocol's envelope, `init`, and a timer."""

import json
import os
import select
import sys
import time
from collections.abc import Callable
from typing import Any

Body = dict[str, Any]
# Gets the sender and the body, and returns the fields of the answer if there is to be one.
Handler = Callable[[str, Body], Body | None]

# Each example has one mistake that this argument turns on.
HAS_BUG = "--bug" in sys.argv
TICK_SECONDS = 0.1


class Node:
    """Handles one message at a time."""

    def __init__(self) -> None:
        self.name = ""
        self.nodes: list[str] = []
        self.handlers: dict[str, Handler] = {"init": self.init}
        self.on_tick: Callable[[], None] = lambda: None

    def init(self, _src: str, body: Body) -> Body:
        self.name, self.nodes = body["node_id"], body["node_ids"]
        print(f"{self.name} is one of {len(self.nodes)}", file=sys.stderr)
        return {}

    def send(self, dest: str, body: Body, src: str | None = None) -> None:
        print(json.dumps({"src": src or self.name, "dest": dest, "body": body}))

    def serve_at_first_node(self, handlers: dict[str, Handler]) -> None:
        """The other nodes pass such requests on in the client's name, unless they have the bug."""

        def serve(src: str, body: Body) -> Body | None:
            if self.name == self.nodes[0] or HAS_BUG:
                return handlers[body["type"]](src, body)
            self.send(self.nodes[0], body, src)
            return None

        self.handlers |= dict.fromkeys(handlers, serve)

    def receive(self, line: bytes) -> None:
        message = json.loads(line)
        src, body = message["src"], message["body"]
        answer = self.handlers[body["type"]](src, body)
        if answer is not None:
            self.send(src, {**answer, "type": body["type"] + "_ok", "in_reply_to": body["msg_id"]})

    def run(self) -> None:
        unfinished = b""
        next_tick = time.monotonic()
        while True:
            if select.select([sys.stdin], [], [], max(0, next_tick - time.monotonic()))[0]:
                if not (chunk := os.read(sys.stdin.fileno(), 1 << 16)):
                    return
                *lines, unfinished = (unfinished + chunk).split(b"\n")
                for line in lines:
                    self.receive(line)
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + TICK_SECONDS
                self.on_tick()
            sys.stdout.flush()
