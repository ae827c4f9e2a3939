# The learner's data. docs/closed-loop.md explains the method, and attachment.pxd ties it together.

from libc.stdint cimport int16_t, int64_t, uint8_t

from kernel.core cimport TABLES
from kernel.table cimport Segment


cdef enum:
    MODES = 64
    POWERS = 130
    # Tables and error curves have this many points per dB.
    BINS_PER_DB = 4
    BINS = 512
    # Forecast errors are kept for levels LEVEL_DB apart, from LOWEST_LEVEL_DB.
    LEVELS = 32
    LEVEL_DB = 3
    LOWEST_LEVEL_DB = -30
    # Slots remembered. A power of two, above the longest feedback delay.
    HISTORY = 1024
    ACK_DELAYS = 32
    ORDER = 8
    TERMS = ORDER + 1
    # Reports that the predictor keeps. A power of two.
    RING = 64
    # The states of tracker.pxd.
    SPEEDS = 3
    FLOORS = 4
    TRACKED_LEVELS = 32


# What a forecast is linear in. LATEST is no prediction: the latest report stands.
cdef enum:
    AMPLITUDE
    POWER
    LATEST


cdef struct Predictor:
    # Recent reports, newest first, in a ring that is stored twice so that no stretch of it wraps.
    double amplitudes[2 * RING]
    # By domain: their running mean, and the least-squares fit.
    double mean[LATEST]
    double moments[LATEST][TERMS][TERMS + 1]
    double weights[LATEST][TERMS]
    # The running squared error of each choice, on reports that it had not yet been fitted to.
    double error[LATEST + 1]
    int chosen
    double mean_weight
    int64_t samples
    int64_t trained_slot
    # The ring holds every slot from this one on. Those that were interpolated are listed, by slot.
    int64_t first_slot
    int64_t interpolated[RING]


# The mean and variance, in dB, of a later report less its forecast.
cdef struct Errors:
    # That of the next error.
    double weight
    double bias_db
    double variance


cdef struct Channel:
    float forecast_db[HISTORY]
    int64_t measured_slot
    double measured_db
    # If the latest report was a dip, the one before it; else NaN.
    double before_dip_db
    # The running share of dips that lasted one report.
    double brief_dips
    bint has_collisions
    Errors by_level[LEVELS]
    # Of the reports themselves.
    Errors overall
    Predictor predictor


# The receiver's parameters, which one Kalman filter tracks.
cdef enum:
    LOSS_DB
    FLOOR
    EXTRA_VARIANCE
    # One less the dB that the true SNR moves for each dB of the reports.
    TILT
    PARAMETERS


cdef struct Receiver:
    double value[PARAMETERS]
    double covariance[PARAMETERS][PARAMETERS]
    double mode_loss_db[MODES]
    double mode_variance[MODES]
    # The running mean of outcomes less their expectations, in standard deviations.
    double surprise
    # By mode: minus the log probability of its dead frames since one last got through.
    double suspicion[MODES]
    # Frames in a row that failed whole, and the running share of frames deep in such runs.
    int64_t dead_run
    double burst_share
    # Until this slot the link counts as new or changed, and the filter takes every frame.
    int64_t settled_slot
    # Later it takes a frame whenever one of these sums is large enough: see `sample`.
    double unsampled_failures
    double unsampled_expected
    # Whether every failure is a loss. Then a change is blamed on the receiver first, as caution
    # that proves needless costs far less than interference that proves to be a weak receiver.
    bint wary
    bint convicted


# A link as the tables see it. It changes only when they are due to be rebuilt.
cdef struct Belief:
    double bias_db[LEVELS]
    double variance[LEVELS]
    double mode_loss_db[MODES]
    double loss_db
    double extra_variance
    double tilt


cdef struct Link:
    Channel channel
    Receiver receiver
    Belief belief
    # The level about which the reports' scale is taken to turn.
    double pivot_db
    # Without reports the link's forecast is `pivot_db`, and only its receiver is learned.
    bint reported


cdef struct Tracker:
    double from_db
    double step_db
    float chance[SPEEDS][FLOORS][TRACKED_LEVELS]
    # Where a jump lands: partly where the SNR has lately been.
    float usual[TRACKED_LEVELS]


cdef struct Prices:
    double power
    double loss
    double airtime
    # What a bit handed to a relay is worth, and the share of slots in which one can take it.
    double relay_worth
    double relay_share
    # What a failed bit costs beyond itself, with tries left and on the last.
    double failure[2]
    double interference


cdef struct Budget:
    # The logarithms of the two prices, which integrate what is overspent and lost.
    double log_power_price
    double log_loss_price
    double airtime
    double overspent
    double level_db
    double level_variance
    int64_t silent_slots
    int64_t outage_slot
    # Since the last turn, in packets.
    double offered
    double counted
    double handed
    # Failed packets that no relay is said to have taken, and under a BLER target first failures.
    double unrelayed
    double first_failed
    # Running sums.
    double recent_counted
    double recent_lost
    double recent_handed
    double relay_lost
    double recent_delivered
    double recent_airtime
    double relay_bits
    double relay_airtime
    double relay_energy
    double relay_share
    bint relay_airtime_known


cdef struct Bin:
    int epoch
    int action
    float value
    float per


# A past decision, for the feedback on it.
cdef struct Frame:
    float forecast_db
    float sr_forecast_db
    # Its bin's, or 1 if it was not aimed at this link's receiver by a bin.
    float per
    int16_t action
    uint8_t backed_off
    uint8_t holds_repeats


# All that changes. Free of pointers, so that it can be copied and pickled.
cdef struct Memory:
    int64_t slot
    int64_t sent_slot
    # For feedback that names no frame: how many slots late it seems to be, and the evidence.
    int ack_delay
    float ack_delay_votes[ACK_DELAYS]
    # The last count of packets, and the running share of counts that fit another frame instead.
    int64_t last_sent
    double misplaced
    Link link
    Link sr_link
    Budget budget
    # The prices, and the S-R law, that the tables are built with.
    Prices prices
    double sr_mean_db
    double sr_variance
    # Without S-R reports: what stands in for them, or NaN, and what a frame for a relay is worth.
    float unreported_sr_db
    float relayed_value
    # Whether any feedback has said what the relays took.
    bint sr_outcomes_known
    int epoch
    int64_t epoch_slot
    double epoch_log_loss_price
    # For a relay: the forecast under which it waits.
    double silence_threshold_db
    int64_t unusable_slots
    # Slots of silence on reports that a receiver without loss could have used.
    int64_t blocked_slots
    # With no reports: the SNR to decide on, from the outer loop or the tracker.
    double estimate_db
    Tracker tracker
    # Frames left of a probe, and frames until the next may start.
    int probe_frames
    int rest_frames
    # Packets that failed and are the source's to repeat.
    double to_repeat
    # The last decision's bin, which is -1 for a silence that no bin called for.
    int last_bin
    Frame frames[HISTORY]


# What the plan fixes.
cdef struct Model:
    int modes
    int powers
    # Mode numbers, fastest first.
    int by_rate[MODES]
    double rate[MODES]
    # In a source's frame.
    int packets[MODES]
    # The SNR at which half of a mode's packets fail.
    double threshold_db[MODES]
    # Action 0 is silence, and action 1 + (mode - 1) * powers + step sends at that power step.
    const Segment* actions
    # The most robust mode at the budget's power, for a node that must send on any report.
    int fallback
    int robust_mode
    const float* curves
    double curves_from_db
    int points
    double bins_from_db
    int bins
    double top_bin
    double bits_per_packet
    double planned_loss_db
    double planned_power_price
    double planned_loss_price
    double planned_relay_loss
    double planned_relay_airtime
    double planned_relay_energy
    double planned_interference
    # The share of first transmissions that may fail, or 0 if the goal is a loss rate.
    double bler_target
    double duty_cycle
    double step_up_db
    double step_down_db
    # If positive, the tracker stands in for the outer loop.
    double tracker_quantile
    bint is_relay
    bint has_relays
    bint sr_can_fail
    bint source_repeats
    bint may_be_silent
    bint predicts
    # The destination adds up a packet's copies.
    bint combines
    # Whether a slot needs no more than coasting.pxd does.
    bint can_coast
    # How often this node, and a relay, can send one packet.
    int tries
    int relay_tries
    int delay
    # The delay, if forecasts are made across it; else 0.
    int horizon


cdef struct Learner:
    Model model
    Memory memory
    Bin bins[TABLES][BINS]
