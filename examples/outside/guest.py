"""The flood of ../flood.py, played from outside:  python guest.py 127.0.0.1:5571"""

import asyncio
import sys

from d2demu.runs.outside import connect


async def play(address: str) -> None:
    hops: dict[int, int | None] = {}
    async with connect(address, "guest", handles=["PeerFound", "Rumour"]) as program:
        async for turn in program:
            known = hops.get(turn.agent)
            if turn.kind == "start":
                hops[turn.agent] = 0 if turn.agent == 0 else None
            elif turn.name == "PeerFound" and known is not None:
                turn.send(turn.sender, "Rumour", hops=known + 1)
            elif turn.name == "Rumour" and known is None:
                hops[turn.agent] = heard = turn.fields["hops"]
                turn.record("heard", hops=heard)
                turn.broadcast("Rumour", hops=heard + 1)


if __name__ == "__main__":
    asyncio.run(play(sys.argv[1]))
