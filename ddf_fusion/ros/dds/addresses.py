"""Notices when this machine gets an address that the middleware does not know."""

import math
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import psutil

# Seconds between two polls.
_PERIOD = 0.25


class Address(NamedTuple):
    """An interface that is unplugged and plugged in again has a new `number`, and is new to DDS."""

    interface: str
    number: int
    ip: str

    def __str__(self) -> str:
        return f"{self.ip} on {self.interface}"


def running_addresses() -> frozenset[Address]:
    """Return the IPv4 addresses that DDS would use now: those of interfaces with a carrier."""
    found = set()
    running = {name for name, state in psutil.net_if_stats().items() if state.isup}
    for label, addresses in psutil.net_if_addrs().items():
        if (name := label.partition(":")[0]) in running:
            ips = (each.address for each in addresses if each.family == socket.AF_INET)
            with suppress(OSError):  # The interface has just gone.
                found |= {Address(name, socket.if_nametoindex(name), ip) for ip in ips}
    return frozenset(found)


class AddressWatch:
    """Compares the machine's addresses with those that it had when the middleware started.

    An address that goes, or goes and comes back, is ignored: the middleware's sockets survive that.
    """

    def __init__(self) -> None:
        self._known = self._seen = self._steady = frozenset[Address]()
        self._ever: set[str] = set()
        self._polled_at = -math.inf

    @contextmanager
    def middleware_starting(self) -> Iterator[None]:
        """Wrap the middleware's start. It is sure to know only addresses that lasted throughout."""
        self._poll()
        yield
        self._poll()
        self._known = self._steady

    def has_new_address(self) -> bool:
        """Poll if that is due, and return whether it finds new addresses. It is cheap to call."""
        if time.monotonic() - self._polled_at < _PERIOD:
            return False
        self._poll()
        return bool(self.unknown())

    def unknown(self) -> list[Address]:
        """Return the addresses that have lasted two polls, and that the middleware lacks."""
        return sorted(self._steady - self._known)

    def gone(self) -> list[str]:
        """Return the addresses that this machine has had, and has no longer."""
        return sorted(self._ever - {address.ip for address in self._seen})

    def _poll(self) -> None:
        self._polled_at, earlier = time.monotonic(), self._seen
        with suppress(OSError):  # With no socket to spare, the next poll will do.
            self._seen = running_addresses()
        self._steady = earlier & self._seen
        self._ever |= {address.ip for address in self._seen}
