"""CURVE keys on disk: HOST.key is public, and HOST.key_secret never leaves that host."""

import os
import re
from pathlib import Path

import zmq.auth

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
