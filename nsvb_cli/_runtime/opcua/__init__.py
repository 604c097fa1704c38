"""OPC UA, through asyncua.

``client`` is the link, ``nodes`` checks and converts its values, and ``security`` loads its
certificates. ``server`` is the fuel cell, for a user with no PLC.
"""

import logging

# Each failure reaches the user in our own words, and asyncua's records can hold a password.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
