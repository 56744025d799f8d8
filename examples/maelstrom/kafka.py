#!/usr/bin/env python3
"""A node for the kafka workload. The first node keeps all logs; with --bug each keeps its own."""

from collections import defaultdict
from typing import Any

from node import Body, Node

MOST_POLLED = 10

logs: dict[str, list[tuple[int, Any]]] = defaultdict(list)
committed: dict[str, int] = {}


def send(_src: str, body: Body) -> Body:
    log = logs[body["key"]]
    log.append((len(log), body["msg"]))
    return {"offset": len(log) - 1}


def poll(_src: str, body: Body) -> Body:
    starts = body["offsets"].items()
    return {"msgs": {key: logs[key][start : start + MOST_POLLED] for key, start in starts}}


def commit_offsets(_src: str, body: Body) -> Body:
    for key, offset in body["offsets"].items():
        committed[key] = max(offset, committed.get(key, 0))
    return {}


def list_committed_offsets(_src: str, body: Body) -> Body:
    return {"offsets": {key: committed[key] for key in body["keys"] if key in committed}}


node = Node()
node.serve_at_first_node(
    {
        "send": send,
        "poll": poll,
        "commit_offsets": commit_offsets,
        "list_committed_offsets": list_committed_offsets,
    }
)
node.run()
