"""On PYTHONPATH, this takes from every new interpreter the modules and calls that Windows lacks."""

import os
import select
import signal
import socket
import subprocess  # noqa: F401  (it chooses how to wait for a process as it is imported)
import sys
import warnings

import serial  # noqa: F401  (on Windows it has a backend that needs none of these)

for module, names in {
    os: ("fork", "forkpty", "getuid", "killpg", "setsid"),
    select: ("poll", "epoll"),
    signal: ("SIGSTOP", "SIGHUP", "SIGALRM", "SIGUSR1", "SIGQUIT"),
    socket: ("AF_UNIX", "send_fds", "recv_fds"),
}.items():
    for name in names:
        if hasattr(module, name):
            delattr(module, name)

sys.modules.update(dict.fromkeys(("fcntl", "termios", "resource")))
warnings.filterwarnings("ignore", "only soft file lock")  # Windows has a lock of its own, which this system lacks
