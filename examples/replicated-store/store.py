#!/usr/bin/env python3
"""A replicated register store with one planted bug, which a partition brings out.

Any node takes any operation, in two rounds. It asks a majority for their newest version of
the key, then stores a version on a majority: a newer one for a write, the one it found for
a read. Clients speak JSON lines over TCP, and nodes speak JSON over UDP on the same port.
"""

import argparse
import asyncio
import contextlib
import json
import uuid
from pathlib import Path
from typing import Any, NamedTuple

Address = tuple[str, int]
Message = dict[str, Any]

RESEND_SECONDS = 0.1
ATTEMPTS = 3


class Version(NamedTuple):
    """A value with its place in the order of writes."""

    sequence: int = 0
    writer: str = ""  # Unique to one write, so it breaks every tie.
    value: int | None = None


class NoQuorumError(Exception):
    """Too few nodes answered in time."""


class Replica:
    """This node's own copy of the data, which outlives a kill."""

    def __init__(self, folder: Path) -> None:
        self.versions: dict[int, Version] = {}
        self.journal = (folder / "journal").open("a+", buffering=1)
        self.journal.seek(0)
        for line in self.journal:
            with contextlib.suppress(ValueError):  # A kill can tear a line.
                key, *version = json.loads(line)
                self.versions[key] = Version(*version)
        self.journal.write("\n")

    def get(self, key: int) -> Version:
        return self.versions.get(key, Version())

    def keep_if_newer(self, key: int, version: Version) -> None:
        if version > self.get(key):
            self.journal.write(json.dumps([key, *version]) + "\n")
            self.versions[key] = version


class Node(asyncio.DatagramProtocol):
    """Carries out its clients' operations, and answers the rounds of all nodes."""

    def __init__(self, replica: Replica, nodes: list[Address]) -> None:
        self.replica = replica
        self.nodes = nodes
        self.rounds: dict[str, asyncio.Queue[tuple[Address, Version]]] = {}
        self.transport: asyncio.DatagramTransport

    async def read(self, key: int) -> Message:
        try:
            newest = await self.ask_majority(key, Version())
            await self.ask_majority(key, newest)
        except NoQuorumError:
            # Our own copy is better than no answer.
            return {"type": "ok", "value": self.replica.get(key).value}
        return {"type": "ok", "value": newest.value}

    async def write(self, key: int, value: int) -> Message:
        try:
            newest = await self.ask_majority(key, Version())
        except NoQuorumError:
            return {"type": "fail", "error": "no quorum"}
        try:
            await self.ask_majority(key, Version(newest.sequence + 1, uuid.uuid4().hex, value))
        except NoQuorumError:
            # Some node may have stored it, and a later read may find it there.
            return {"type": "info", "error": "no quorum"}
        return {"type": "ok"}

    async def ask_majority(self, key: int, offer: Version) -> Version:
        """Offer a version to all nodes, and return the newest that a majority then holds."""
        round_id = uuid.uuid4().hex
        inbox = self.rounds[round_id] = asyncio.Queue()
        answers: dict[Address, Version] = {}

        async def collect() -> Version:
            while len(answers) <= len(self.nodes) // 2:
                sender, version = await inbox.get()
                answers[sender] = version
            return max(answers.values())

        try:
            for _ in range(ATTEMPTS):
                for node in self.nodes:
                    self.send(node, {"round": round_id, "key": key, "offer": offer})
                with contextlib.suppress(asyncio.TimeoutError):
                    return await asyncio.wait_for(collect(), RESEND_SECONDS)
            raise NoQuorumError
        finally:
            del self.rounds[round_id]

    def send(self, node: Address, message: Message) -> None:
        self.transport.sendto(json.dumps(message).encode(), node)

    def datagram_received(self, data: bytes, addr: Address) -> None:
        message = json.loads(data)
        if "offer" in message:
            self.replica.keep_if_newer(message["key"], Version(*message["offer"]))
            self.send(addr, {"round": message["round"], "held": self.replica.get(message["key"])})
        elif inbox := self.rounds.get(message["round"]):
            inbox.put_nowait((addr, Version(*message["held"])))

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            async for line in reader:
                operation = json.loads(line)
                if operation["f"] == "read":
                    answer = await self.read(operation["key"])
                else:
                    answer = await self.write(operation["key"], operation["value"])
                writer.write(json.dumps(answer).encode() + b"\n")


def parse_address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    return host, int(port)


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listen", type=parse_address, required=True)
    parser.add_argument("--nodes", required=True, help="every node's address, with commas")
    parser.add_argument("--data", type=Path, required=True)
    args = parser.parse_args()

    node = Node(Replica(args.data), [parse_address(text) for text in args.nodes.split(",")])
    loop = asyncio.get_running_loop()
    node.transport, _ = await loop.create_datagram_endpoint(lambda: node, args.listen)
    server = await asyncio.start_server(node.serve, *args.listen)
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main())
