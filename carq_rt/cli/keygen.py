"""``carq-rt keygen``."""

from typing import Annotated

import typer

from carq_rt.cli.output import err, say


def command(
    file: Annotated[str, typer.Argument(help="Where to write the secret key, such as relay.key.")],
) -> None:
    """Make a key pair for one part, and print its public key."""
    from carq_rt.testbed.wire.keys import make_key

    public = make_key(file)
    err.print(
        f"Wrote {file}; pass it with --key. In the endpoint file, give that part this line:",
        soft_wrap=True,
    )
    say(f'public_key = "{public}"')
