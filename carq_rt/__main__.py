"""``python -m carq_rt`` is the ``carq-rt`` command."""

from carq_rt.cli.main import main

if __name__ == "__main__":
    main()
