"""Spreads items to all nodes, in batches that are repeated until they are acknowledged."""

import json
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from node import Body, Node

RESEND_SECONDS = 0.5


class Gossip:
    """Unless it is given neighbours, all goes by way of the first node: two hops at the most."""

    def __init__(self, node: Node, on_new: Callable[[Any], None], *, resends: bool = True) -> None:
        self.node = node
        self.on_new = on_new
        self.resends = resends
        self.neighbours: list[str] | None = None
        self.known: set[str] = set()
        # For each peer, the items that it has not acknowledged, and when to send them next.
        self.owed: dict[str, dict[str, float]] = defaultdict(dict)
        node.handlers |= {"gossip": self.hear, "heard": self.note_heard}
        node.on_tick = self.tell

    def peers(self) -> list[str]:
        if self.neighbours is not None:
            return self.neighbours
        first, *others = self.node.nodes
        return others if self.node.name == first else [first]

    def spread(self, item: Any) -> None:
        self.learn(json.dumps(item), self.node.name)

    def learn(self, item: str, source: str) -> None:
        if item not in self.known:
            self.known.add(item)
            self.on_new(json.loads(item))
            for peer in self.peers():
                if peer != source:
                    self.owed[peer][item] = 0

    def tell(self) -> None:
        now = time.monotonic()
        for peer, owed in self.owed.items():
            if items := [item for item, due in owed.items() if due <= now]:
                self.node.send(peer, {"type": "gossip", "items": items})
                owed.update(dict.fromkeys(items, now + RESEND_SECONDS))
            if not self.resends:
                owed.clear()

    def hear(self, src: str, body: Body) -> None:
        for item in body["items"]:
            self.learn(item, src)
        self.node.send(src, {"type": "heard", "items": body["items"]})

    def note_heard(self, src: str, body: Body) -> None:
        for item in body["items"]:
            self.owed[src].pop(item, None)
