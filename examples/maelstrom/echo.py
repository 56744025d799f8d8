#!/usr/bin/env python3
"""A node for the echo workload. With --bug it loses the last character."""

from node import HAS_BUG, Node

node = Node()
node.handlers["echo"] = lambda _src, body: {"echo": body["echo"][:-1] if HAS_BUG else body["echo"]}
node.run()
