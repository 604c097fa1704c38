"""``nsvb serve``: the simulated fuel cell as an OPC UA server on loopback."""

import asyncio
import errno
from typing import TYPE_CHECKING

from nsvb_cli._errors import CommandError
from nsvb_cli._runtime.opcua import require_asyncua
from nsvb_cli._runtime.realtime import no_long_pauses, stop_on_signals
from nsvb_cli._terminal import say
from pemfc_gym import PemfcCoolingEnv

if TYPE_CHECKING:
    from nsvb_cli._runtime.opcua.server import FuelCellServer


def run_serve(port: int, seed: int) -> None:
    require_asyncua()
    from nsvb_cli._runtime.opcua.server import SCAN, FuelCellServer

    try:
        asyncio.run(_serve(FuelCellServer(PemfcCoolingEnv(dt=SCAN), seed), port))
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise CommandError(f"Port {port} is in use. Give another with --port.") from None
        raise


async def _serve(server: "FuelCellServer", port: int) -> None:
    def listening(url: str) -> None:
        say(f"Serving the fuel cell at {url} until Ctrl-C. Its nodes are ns=2;s= and one of")
        say("  " + " ".join(server.names))

    with stop_on_signals() as stop, no_long_pauses():
        await server.serve(port, stop, listening)
