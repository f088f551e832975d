"""What can be told from a TCP address or a host's name, without touching the network."""

import ipaddress

HOST_NAME = r"^[A-Za-z0-9][\w.-]{0,63}$"


def tcp_host(address: str) -> str:
    return address.removeprefix("tcp://").rpartition(":")[0].strip("[]")


def is_loopback(address: str) -> bool:
    try:
        return tcp_host(address) == "localhost" or ipaddress.ip_address(tcp_host(address)).is_loopback
    except ValueError:
        return False
