"""Random damage to a file, for every reader's fuzz test. CARQ_FUZZ_ROUNDS sets how many tries."""

import os

from carq_rt.errors import InputError

ROUNDS = int(os.environ.get("CARQ_FUZZ_ROUNDS", "40"))
PIECES = [
    *(bytes([byte]) for byte in b'\0\n\r\t ,;|"#%-.:e[]{}\xff\x80'),
    *(b"1e999", b"-inf", b"nan", b"9" * 30, b"snr", b" dB", b"\xef\xbb\xbf", b"\xff\xff\xff\x7f"),
    *(b"null", b"[]", b"\\ud800", b"2024-13-45", b"10:00:00", "\N{SUPERSCRIPT TWO}".encode()),
]


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(data) + 1)
        span = slice(at, at + rng.choice([1, 1, 4, 30]))
        match rng.randrange(6):
            case 0:
                data[at:at] = rng.choice(PIECES)
            case 1:
                data[span] = rng.randbytes(len(data[span]))
            case 2:
                piece = rng.choice(PIECES)
                data[at : at + len(piece)] = piece
            case 3:
                del data[span]
            case 4:
                data[at:at] = data[span] * rng.choice([1, 8])
            case 5:
                del data[at:]
    return bytes(data)


def outcome(action, *args, **kwargs):
    try:
        return action(*args, **kwargs)
    except InputError as error:
        message = str(error)
    assert message.replace("\n", "").isprintable()
    assert len(message) < 4000
    return None
