"""On PYTHONPATH, this takes from every new interpreter some calls that Windows lacks."""

import os
import select
import signal
import socket
import subprocess  # noqa: F401  (it chooses how to wait for a process as it is imported)

for module, names in {
    os: ("fork", "forkpty"),
    select: ("poll",),
    signal: ("SIGSTOP", "SIGHUP"),
    socket: ("send_fds", "recv_fds"),
}.items():
    for name in names:
        delattr(module, name)
