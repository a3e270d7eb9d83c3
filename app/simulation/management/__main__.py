"""Manages real chargers for a stored grid. The service's key, if it needs one, is read from PEV_API_KEY."""

import argparse
import asyncio
import contextlib
import json
import logging
import os
from pathlib import Path

import httpx

from . import Charger, ManagementSystem
from .protocols import CONNECTIONS


def _chargers(path: str) -> dict[str, Charger]:
    try:
        listed = json.loads(Path(path).read_bytes())
        return {
            name: Charger(str(one["station"]), [None if plug is None else str(plug) for plug in one["plugs"]])
            for name, one in listed.items()
        }
    except (OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise argparse.ArgumentTypeError(f"{path} does not give each charger's station and plugs: {error!r}") from None


async def _serve(options: argparse.Namespace) -> None:
    key = os.environ.get("PEV_API_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    async with httpx.AsyncClient(base_url=options.url, headers=headers) as service:
        system = ManagementSystem(service, options.grid, options.chargers, options.ocpp)
        async with system.listen(options.host, options.port):
            await system.run()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", help="the stored grid's id")
    parser.add_argument("chargers", type=_chargers, help='a JSON file: {"CP1": {"station": "S1", "plugs": ["1", "2"]}}')
    parser.add_argument("--url", default="http://127.0.0.1:8000", help="of the service (%(default)s)")
    parser.add_argument("--ocpp", choices=list(CONNECTIONS), default="1.6")
    parser.add_argument("--host", default="127.0.0.1", help="where chargers connect (%(default)s)")
    parser.add_argument("--port", type=int, default=9000, help="(%(default)s)")
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("websockets.server").setLevel(logging.INFO)  # says where it listens, and who connects
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(parser.parse_args()))


if __name__ == "__main__":
    main()
