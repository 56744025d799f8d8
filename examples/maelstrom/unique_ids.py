#!/usr/bin/env python3
"""A node for the unique-ids workload. With --bug its ids lack the node's name."""

from itertools import count

from node import HAS_BUG, Body, Node

node = Node()
numbers = count()


def generate(_src: str, _body: Body) -> Body:
    return {"id": next(numbers) if HAS_BUG else [node.name, next(numbers)]}


node.handlers["generate"] = generate
node.run()
