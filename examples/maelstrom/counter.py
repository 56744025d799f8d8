#!/usr/bin/env python3
"""A node for the workloads g-counter and pn-counter. With --bug it says all only once."""

from gossip import Gossip
from node import HAS_BUG, Body, Node

node = Node()
deltas: list[int] = []
gossip = Gossip(node, lambda add: deltas.append(add["delta"]), resends=not HAS_BUG)


def add(src: str, body: Body) -> Body:
    gossip.spread({"request": [src, body["msg_id"]], "delta": body["delta"]})
    return {}


node.handlers |= {"add": add, "read": lambda _src, _body: {"value": sum(deltas)}}
node.run()
