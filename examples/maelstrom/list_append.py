#!/usr/bin/env python3
"""A strictly serializable node for the txn-list-append workload.

The first node keeps all lists; with --bug each keeps its own.
"""

from node import Body, Node

lists: dict[int, list[int]] = {}


def txn(_src: str, body: Body) -> Body:
    done = []
    for f, key, value in body["txn"]:
        if f == "append":
            lists[key] = [*lists.get(key, []), value]
        done.append([f, key, lists.get(key) if f == "r" else value])
    return {"txn": done}


node = Node()
node.serve_at_first_node({"txn": txn})
node.run()
