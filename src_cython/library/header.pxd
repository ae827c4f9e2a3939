# The types of carq.h. The C compiler checks libcarq.pyx's functions against that header.

cdef extern from "library/carq.h" nogil:
    const int CARQ_VERSION_NUMBER

    ctypedef struct carq_controller:
        pass

    ctypedef struct carq_choice:
        int mode
        double power_db

    ctypedef struct carq_outcome:
        long sent, failed, lost, relayed, slots_ago
        double airtime, relay_airtime, relay_energy

    ctypedef struct carq_mode_spec:
        double rate, threshold_db
        const char* name
        int packets, group
        size_t points
        const double* snr_db
        const double* per

    ctypedef struct carq_options:
        double min_power_db, max_power_db, power_step_db

    ctypedef enum carq_cause:
        pass

    ctypedef enum carq_detail:
        CARQ_BACKSTOP_MODE
        CARQ_BACKSTOP_POWER_DB
        CARQ_BACKSTOP_DELIVERY
        CARQ_UNHEARD
        CARQ_FORGOTTEN_FEEDBACK
        CARQ_SILENT_SLOTS

    ctypedef struct carq_prediction:
        int mode
        double power_db, per, goodput

    ctypedef struct carq_mode_counts:
        long long frames
        double measured_per, expected_per

    ctypedef struct carq_status:
        double from_db, until_db, offset_db, per, plr, mean_power, interference, receiver_loss_db
        int power_price_doublings
        carq_cause cause
