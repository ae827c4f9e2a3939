"""``python -m carq_rt`` is the ``carq-rt`` command."""

from _carq_rt_command import main

if __name__ == "__main__":
    main()
