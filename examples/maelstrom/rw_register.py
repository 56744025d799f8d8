#!/usr/bin/env python3
"""A node for the txn-rw-register workload that is always available, and read committed.

With --bug it publishes a transaction's first write to a key in place of its last.
"""

from gossip import Gossip
from node import HAS_BUG, Body, Node


class Registers:
    """Of two writes, the one with the higher Lamport clock wins."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.clock = 0
        self.values: dict[int, int] = {}
        self.stamps: dict[int, tuple[int, str]] = {}
        self.gossip = Gossip(node, self.apply)
        node.handlers["txn"] = self.txn

    def apply(self, commit: Body) -> None:
        stamp = (commit["clock"], commit["node"])
        self.clock = max(self.clock, commit["clock"])
        for key, value in commit["writes"]:
            if stamp > self.stamps.get(key, (0, "")):
                self.values[key], self.stamps[key] = value, stamp

    def txn(self, _src: str, body: Body) -> Body:
        done = []
        writes: dict[int, int] = {}
        for f, key, value in body["txn"]:
            if f == "w" and not (HAS_BUG and key in writes):
                writes[key] = value
            done.append([f, key, writes.get(key, self.values.get(key)) if f == "r" else value])
        if writes:
            commit = {"clock": self.clock + 1, "node": self.node.name, "writes": [*writes.items()]}
            self.gossip.spread(commit)
        return {"txn": done}


Registers(Node()).node.run()
