"""No fading: a cable, or a still room."""

from carq_rt.record import Record


class NoFading(Record, frozen=True, tag_field="law", tag="none"):
    """The SNR stays at its mean.

    Examples
    --------
    >>> import carq_rt
    >>> carq_rt.load_scenario("bench").fading
    NoFading()
    """
