#!/usr/bin/env python3
"""A node for the workloads broadcast and g-set.

With --use-topology it talks to the neighbours that it is offered. With --bug it says all only once.
"""

import sys
from typing import Any

from gossip import Gossip
from node import HAS_BUG, Body, Node

node = Node()
elements: list[Any] = []
gossip = Gossip(node, elements.append, resends=not HAS_BUG)
# Only broadcast has a topology, and it calls the answer to a read differently.
read_field = "value"


def topology(_src: str, body: Body) -> Body:
    global read_field
    read_field = "messages"
    if "--use-topology" in sys.argv:
        gossip.neighbours = body["topology"][node.name]
    return {}


def add(_src: str, body: Body) -> Body:
    gossip.spread(body["message" if body["type"] == "broadcast" else "element"])
    return {}


node.handlers |= {"topology": topology, "broadcast": add, "add": add}
node.handlers["read"] = lambda _src, _body: {read_field: elements}
node.run()
