# How the destination chooses among relays: who repeats a packet, and whom the source aims at.

from libc.math cimport NAN
from libc.stdint cimport int64_t

from arq.framing cimport MAX_RELAYS, NOBODY, SOURCE, Rules
from kernel.table cimport clip


cdef enum:
    # Rates are tabulated for whole dB from this SNR.
    RATES_FROM_DB = -40
    RATES = 128
    MEMORY_SLOTS = 256


cdef struct Selection:
    # The fastest rate that an SNR carries at the budget's power.
    double rate_at[RATES]
    # By relay: that rate for the latest R-D report, its running mean and mean square.
    double rate[MAX_RELAYS]
    double mean_rate[MAX_RELAYS]
    double mean_square[MAX_RELAYS]
    # The mean rate weighted by bits and not by slots, as a relay sends more bits in good slots.
    double typical[MAX_RELAYS]
    # The running mean rate of S-R, where that is reported.
    double first_hop[MAX_RELAYS]
    # A bit for each relay that serves the link better than a repeat by the source would.
    int useful
    int64_t slots
    # The link's running goodput, and the totals that it was last updated at.
    double goodput
    double delivered_bits
    double airtime


cdef inline double rate_at(const Selection* selection, double snr_db) noexcept nogil:
    cdef double place = clip(snr_db - RATES_FROM_DB, 0, RATES - 1.001)
    cdef const double* rates = selection.rate_at + <int>place
    return rates[0] + (place - <int>place) * (rates[1] - rates[0])


cdef inline double two_hops(double first_rate, double second_rate) noexcept nogil:
    return first_rate * second_rate / (first_rate + second_rate)


cdef inline void rank_relays(
    Selection* selection, const Rules* rules, const double* rd_db, double bits, double relay_airtime
) noexcept nogil:
    """Take a slot's R-D reports, NaN for an absent relay, and the link's totals so far.

    A relay that forwards at rate r spends 1 / r of airtime on a bit, which the link could have
    used to deliver goodput / r. So it is useful only if r is above the goodput.
    """
    selection.slots += 1
    cdef double weight = 1.0 / min(selection.slots, <int64_t>MEMORY_SLOTS), rate
    cdef double best = 0, quickest = 0, both
    cdef double airtime = 1 + clip(relay_airtime - selection.airtime, 0, MEMORY_SLOTS - 1)
    cdef int relay
    selection.goodput += (
        bits - selection.delivered_bits - selection.goodput * airtime
    ) * (0.25 / MEMORY_SLOTS)
    selection.delivered_bits, selection.airtime = bits, relay_airtime
    for relay in range(rules.relays):
        rate = rate_at(selection, rd_db[relay])
        selection.rate[relay] = rate
        selection.mean_rate[relay] += weight * (rate - selection.mean_rate[relay])
        selection.mean_square[relay] += weight * (rate * rate - selection.mean_square[relay])
        # With the 0.1, a link that is nearly always down gets a rate near 0.
        selection.typical[relay] = selection.mean_square[relay] / (selection.mean_rate[relay] + 0.1)
        both = two_hops(selection.first_hop[relay] + 1e-3, selection.typical[relay])
        if both > quickest:
            best, quickest = selection.typical[relay], both
    # The source gives all relays the same cost. So a relay is not used if it saves under half of
    # what the relay with the quickest two hops saves. The margins cover the losses at the deadline
    # of a relay that is often in outage.
    cdef double goodput = selection.goodput * rules.source_repeats
    cdef double least = max(0.5 * best, 2 * goodput * best / (goodput + best + 1e-9), 1.3 * goodput)
    cdef double least_mean = (goodput + 0.12) * rules.source_repeats
    selection.useful = 0
    for relay in range(rules.relays):
        if selection.typical[relay] > least and selection.mean_rate[relay] >= least_mean:
            selection.useful |= 1 << relay


cdef inline int choose_holder(
    const Selection* selection, const Rules* rules, const int64_t* held, int heard_by
) noexcept nogil:
    """Who repeats a failed packet, given a bit for each relay that has it. `held` counts queues."""
    cdef int relay, chosen = SOURCE if rules.source_repeats else NOBODY
    cdef double best = -1
    if rules.source_repeats:
        heard_by &= selection.useful
    for relay in range(rules.relays):
        if heard_by >> relay & 1 and held[relay] < rules.relay_room:
            if selection.rate[relay] + selection.typical[relay] > best:
                best, chosen = selection.rate[relay] + selection.typical[relay], relay
    return chosen


cdef inline double best_sr_report(
    Selection* selection, int open_relays, const double* sr_db
) noexcept nogil:
    """The S-R report of the relay with the quickest two hops among those with room, or NaN.

    Call it once in every slot. If no relay has room, the source gets no report, so it cannot
    overflow a relay's queue.
    """
    cdef double best = -1, report_db = NAN, first_hop, both
    cdef int relay
    for relay in range(MAX_RELAYS):
        # Skip a relay that does not exist, or whose R-D carries nothing.
        if selection.typical[relay] == 0:
            continue
        first_hop = rate_at(selection, sr_db[relay])
        selection.first_hop[relay] += (first_hop - selection.first_hop[relay]) / MEMORY_SLOTS
        if open_relays >> relay & 1 and sr_db[relay] > RATES_FROM_DB:
            # The small term breaks ties between reports that the rates do not tell apart.
            first_hop += 1e-3 * min(sr_db[relay] + 40, 140.0)
            both = two_hops(first_hop, selection.typical[relay])
            if both > best:
                best, report_db = both, sr_db[relay]
    return report_db
