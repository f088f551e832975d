"""CURVE keys on disk: HOST.key is public, and HOST.key_secret never leaves that host."""

import contextlib
import os
import re
import threading
from collections.abc import Collection
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from nodes.errors import InputError
from pipeline.transport.addresses import HOST_NAME


def create_keys(folder: Path, host: str) -> tuple[Path, Path]:
    public, secret = folder / f"{host}.key", folder / f"{host}.key_secret"
    if not re.fullmatch(HOST_NAME, host):
        raise InputError(f"{host!r} cannot name a host: use letters, digits, '.', '-' and '_'")
    for path in filter(Path.exists, (public, secret)):
        raise InputError(f"{path} exists; remove it first if you mean to replace the key")
    umask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        zmq.auth.create_certificates(folder, host)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from error
    finally:
        os.umask(umask)
    return public, secret


def public_key(folder: Path, host: str) -> bytes:
    return _load(folder / f"{host}.key", f"copy it from {host}, where `molstream keys {host}` makes it")[0]


def key_pair(folder: Path, host: str) -> tuple[bytes, bytes]:
    path = folder / f"{host}.key_secret"
    public, secret = _load(path, f"`molstream keys {host}` makes it")
    if secret is None or len(secret) != 40:
        raise InputError(f"{path}: holds no secret key")
    return public, secret


def admit_only(context: zmq.Context[zmq.Socket[bytes]], allowed: Collection[bytes]) -> None:
    """Refuse every other client, for as long as the context lives. CURVE alone admits whoever knows our public key.

    This answers ZeroMQ's authentication requests (its RFC 27). pyzmq's authenticator would, but it runs on asyncio's
    default loop, which on Windows cannot wait for a ZeroMQ socket.
    """
    requests: zmq.Socket[bytes] = zmq.Socket(context, zmq.REP)  # made so, `context.destroy` leaves it to the thread
    requests.linger = 0
    requests.bind("inproc://zeromq.zap.01")

    def answer() -> None:
        with requests, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, number, _, _, _, mechanism, *credentials = requests.recv_multipart()
                known = mechanism == b"CURVE" and z85.encode(credentials[0]) in allowed
                requests.send_multipart([version, number, b"200" if known else b"400", b"", b"", b""])

    threading.Thread(target=answer, name="authenticator", daemon=True).start()


def _load(path: Path, remedy: str) -> tuple[bytes, bytes | None]:
    if not path.is_file():
        raise InputError(f"{path}: no such key; {remedy}")
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: not a usable key ({error})") from error
    if len(public) != 40:
        raise InputError(f"{path}: not a usable key")
    return public, secret
