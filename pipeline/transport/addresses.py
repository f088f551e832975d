"""TCP addresses and the names of hosts."""

import ipaddress
import socket

HOST_NAME = r"^[A-Za-z0-9][\w.-]{0,63}$"


def tcp_host(address: str) -> str:
    return address.removeprefix("tcp://").rpartition(":")[0].strip("[]")


def is_loopback(address: str) -> bool:
    try:
        return tcp_host(address) == "localhost" or ipaddress.ip_address(tcp_host(address)).is_loopback
    except ValueError:
        return False


def bindable(address: str) -> str:
    """The address with a number for its host, since ZeroMQ binds to no name.

    Many systems give their own name a loopback address, which no other host reaches. Such a name stands for all of
    this host's addresses.
    """
    if not address.startswith("tcp://") or "[" in address or "*" in address:
        return address
    port = address.rpartition(":")[2]
    numeric = f"tcp://{socket.gethostbyname(tcp_host(address))}:{port}"
    return f"tcp://*:{port}" if is_loopback(numeric) and not is_loopback(address) else numeric
