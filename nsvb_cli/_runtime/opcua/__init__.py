"""OPC UA, through asyncua.

``client`` is the link, ``nodes`` checks and converts its values, and ``security`` loads its
certificates. ``server`` is the fuel cell, for a user with no PLC.
"""

import logging
from importlib.util import find_spec

from nsvb_cli._errors import CommandError

# Each failure reaches the user in our own words, and asyncua's records can hold a password.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


def require_asyncua() -> None:
    if not find_spec("asyncua"):
        raise CommandError('OPC UA needs asyncua. Run: pip install "nsvb-mpc[plant]"')
