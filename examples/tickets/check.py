"""Reads a history on standard input, and says whether a ticket was sold twice."""

import json
import sys

sold: dict[tuple[int, int], int] = {}
anomalies = []
for event in map(json.loads, sys.stdin):
    if event["f"] == "generate" and event["type"] == "ok":
        first = sold.setdefault((event["key"], event["value"]), event["index"])
        if first != event["index"]:
            anomalies.append(
                {
                    "kind": "ticket-sold-twice",
                    "key": event["key"],
                    "explanation": f"Both got ticket {event['value']}.",
                    "events": [first, event["index"]],
                }
            )
print(json.dumps({"valid": not anomalies, "anomalies": anomalies}))
