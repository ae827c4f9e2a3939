from carq_rt.testbed.nodes._station import Station

class Transmitter(Station):
    retracted: int
    unheard: int
    abandoned: int
