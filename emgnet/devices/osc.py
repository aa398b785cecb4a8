"""Sending decisions as Open Sound Control (OSC) messages over UDP."""

import socket
import time
from typing import Any

from emgnet.core.errors import EmgnetError, warn
from emgnet.decoding.choosing import Decision
from emgnet.devices.source import library

_LAST_STOPS, _BETWEEN_STOPS_S = 3, 0.01  # UDP may lose a message, and none follows the last


def _resolved(address: str) -> tuple[str, int]:
    """The numeric host and the port of `HOST:PORT`. IPv4 comes first, as most receivers use it."""
    host, _, port = address.rpartition(":")
    host = host.removeprefix("[").removesuffix("]")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise EmgnetError(
            f"--osc {address} is not HOST:PORT, with a port from 1 to 65535. Write it as in "
            "127.0.0.1:9000."
        )
    try:
        found = socket.getaddrinfo(host, int(port), type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise EmgnetError(
            f"--osc {address} names an unknown host ({error}). Check it, or give its IP address."
        ) from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0]), int(port)


class OscOutlet:
    """Sends each decision to `HOST:PORT`, and never waits for the receiver.

    The host is looked up once, since a look-up for each message could block.
    """

    def __init__(self, address: str) -> None:
        clients = library("pythonosc.udp_client", "python-osc")
        self._address, self._warned = address, False
        self._client = clients.SimpleUDPClient(*_resolved(address))

    def send(self, decision: Decision) -> None:
        messages: dict[str, Any] = {"stop": None} if decision.status in ("lost", "fault") else {}
        messages["gesture"] = decision.gesture or ""
        if decision.strength is not None or decision.gesture is None:
            messages["strength"] = float(decision.strength or 0)
        if decision.values is not None:
            messages["values"] = [float(value) for value in decision.values]
        messages["status"] = decision.status
        try:
            for name, value in messages.items():
                self._client.send_message(f"/emgnet/{name}", value)
        except OSError as error:
            if not self._warned:
                warn(f"OSC does not reach {self._address} ({error.strerror}). Check the network.")
            self._warned = True

    def close(self) -> None:
        """Send the message `stop` a few times, and close the socket."""
        for _ in range(_LAST_STOPS):
            self.send(Decision(0, 0, None, 0, "lost"))
            time.sleep(_BETWEEN_STOPS_S)
        self._client.close()
