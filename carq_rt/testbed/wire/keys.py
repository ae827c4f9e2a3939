"""CURVE keys: making them, and reading them back."""

import os
import struct
from contextlib import suppress

import zmq
from zmq.utils import z85

from carq_rt.errors import InputError
from carq_rt.files.disk import FilePath, read_document


def check_key(name: str, key: object) -> None:
    with suppress(KeyError, ValueError, struct.error):
        if isinstance(key, str) and len(key) == 40 and len(z85.decode(key.encode())) == 32:
            return
    raise InputError(f"{name} must be the 40 characters of a key from `carq-rt keygen`")


def make_key(path: FilePath) -> str:
    """Write a new secret key that only its owner can read. Returns its public key."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'# Keep this file on its own host.\npublic_key = "{public}"\nsecret_key = "{secret}"\n'
    try:
        # Not a rename into place: that could replace a key, and would show it to others first.
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; remove it first, or name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return public


def load_key(path: FilePath) -> tuple[str, str]:
    """The public and the secret key of a file from `make_key`."""
    from carq_rt.files.toml_file import parse_toml

    text = read_document(path)
    try:
        secret = parse_toml(text, str(path)).get("secret_key", "")
    except InputError:
        # The parser's message would quote the line, and with it the secret.
        secret = ""
    check_key(f"{path}: `secret_key`", secret)
    return zmq.curve_public(secret.encode()).decode(), secret
