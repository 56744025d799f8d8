"""A json-lines register store at the given address, which keeps nothing over a restart."""

import asyncio
import contextlib
import json
import sys

values = {}


def answer(operation):
    if operation["f"] == "read":
        return {"type": "ok", "value": values.get(operation["key"])}
    values[operation["key"]] = operation["value"]
    return {"type": "ok"}


async def serve(reader, writer):
    with contextlib.suppress(OSError):
        while line := await reader.readline():
            writer.write(json.dumps(answer(json.loads(line))).encode() + b"\n")
    writer.close()


async def main():
    host, port = sys.argv[1].rsplit(":", 1)
    server = await asyncio.start_server(serve, host, int(port))
    await server.serve_forever()


asyncio.run(main())
