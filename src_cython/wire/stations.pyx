# cython: auto_pickle=False, optimize.unpack_method_calls=False
"""What source, relay and destination do for each message.

Their Python subclasses, in carq_rt/testbed/nodes, do all that is rare. The parts are one module,
as each module costs seconds to build.
"""

include "station.pxi"
include "transmitter.pxi"
include "source.pxi"
include "relay.pxi"
include "destination.pxi"
