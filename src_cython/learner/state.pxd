# The learner's data. docs/closed-loop.md explains the method, and attachment.pxd ties it together.
#
# The fields that every frame touches are kept together, in the order that prefetch.pxd expects.

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t

from kernel.core cimport TABLES
from kernel.lanes cimport LANES, AlignedLanes
from kernel.limits cimport MODES, POWERS, Limit
from kernel.table cimport Segment


cdef enum:
    # Forecasts and error curves are rounded to this many points per dB.
    POINTS_PER_DB = 4
    # Forecast errors are kept for levels LEVEL_DB apart, from LOWEST_LEVEL_DB.
    LEVELS = 32
    LEVEL_DB = 3
    LOWEST_LEVEL_DB = -30
    # Records remembered. A power of two, above the longest feedback delay.
    HISTORY = 1024
    ACK_DELAYS = 32
    ORDER = 8
    TERMS = ORDER + 1
    # Reports that the predictor keeps. A power of two.
    RING = 64
    # The belief's states: GAPS values 1 dB apart, in each of REGIMES.
    PARTS = 5
    GAPS = PARTS * LANES
    REGIMES = LANES
    # An Overdrive has a row of so many points for the amplifier, and one for the receiver.
    LIMITS = 2
    STRESSES = 22 * LANES
    # The backstop sends each mode at up to this many powers.
    ARM_POWERS = 4
    OCTAVES = 7
    # Answers of the search that are kept. A power of two.
    ANSWERS = 128
    # A node's link to the destination, and a source's to its relays.
    DIRECT = 0
    OVERHEARD = 1


# The rows of `mode_row`.
cdef enum:
    # By the backstop's power: fading counts of its frames, and of the shares that got through.
    ARM_SENT = 0
    ARM_GOOD = ARM_POWERS
    # See statistics.pxd.
    FRAMES_ANSWERED = 2 * ARM_POWERS
    MEASURED_PER
    EXPECTED_PER
    MODE_ROWS


cdef extern from *:
    # Added to what decays, to keep it clear of subnormal numbers, which are slow.
    const float TINY "1e-12f"


# What a forecast is linear in. LATEST is no prediction: the latest report stands.
cdef enum:
    AMPLITUDE
    POWER
    LATEST


cdef struct Predictor:
    int chosen
    double mean_weight
    int64_t samples
    int64_t trained_slot
    # The ring of `amplitudes` holds every slot from this one on.
    int64_t first_slot
    # By domain: the reports' running mean, and the least-squares fit.
    double mean[LATEST]
    double weights[LATEST][TERMS]
    double moments[LATEST][TERMS][TERMS + 1]
    # The running squared error of each choice, on reports that it had not yet been fitted to.
    double error[LATEST + 1]
    # Recent reports, newest first, in a ring that is stored twice so that no stretch of it wraps.
    double amplitudes[2 * RING]
    # The slots whose reports were interpolated, by the low half of their number.
    int interpolated[RING]


# The mean and variance, in dB, of a later report less its forecast.
cdef struct Errors:
    # That of the next error.
    float weight
    float bias_db
    float variance


cdef struct Channel:
    # The last good report, and the forecast that stands until the next.
    int64_t measured_slot
    double measured_db
    double forecast_db
    # If the latest report was a dip, the one before it; else NaN.
    double before_dip_db
    # The running share of dips that lasted one report.
    double brief_dips
    # Whether this slot's report was far from its forecast.
    bint stepped
    # Of the reports themselves.
    Errors overall
    Predictor predictor
    Errors by_level[LEVELS]


# GAPS probabilities, with zeros below them so that a loop can read each one's neighbours. The zeros
# above them are those of the next row.
cdef struct Row:
    AlignedLanes zeros
    float probability[GAPS]


# The outcomes that a belief has yet to weigh. See evidence.pxd.
cdef struct Batch:
    # Their likelihood at each gap, if no collision took them: in the regimes that lose no single
    # packets, and in those that do.
    float clear[GAPS]
    float lossy[GAPS]
    int frames
    # Sums over the frames: the optimism, and the log likelihood's slope for each dB of the gap.
    float optimism
    float slope


# The gap is the SINR that a frame meets at 0 dB power, less its forecast. See belief.pxd.
cdef struct Belief:
    # The joint probabilities of regime and gap.
    Row regimes[REGIMES]
    # The running mean of `now`, on which a jump lands.
    Row usual
    # By regime: the sum of its row, the share of frames that collide, and the probability of a
    # collision in `slot`.
    float mass[REGIMES]
    float collision_share[REGIMES]
    float collision[REGIMES]
    # Every frame reads what follows, so it is kept together.
    # The gap's distribution for the next frame, given that no collision takes it.
    Row now
    AlignedLanes zeros
    Batch batch
    # Over all regimes: the probability of no collision, and the gap's mean.
    float clear
    float mean_db
    # The probabilities that the gap stands still, and that single packets are lost.
    float still
    float lossy
    # The weight of the next frame in `usual` and `collision_share`.
    float gain
    int lowest_db
    # The belief is updated once in so many slots. It is settled if that is more than 1.
    int interval
    # How many slots late the last outcome came. The rows are that far behind `now`.
    int lag
    # The slot that the rows stand in, and that of the last outcome.
    int64_t slot
    int64_t taught_slot


# See overdrive.pxd.
cdef struct Overdrive:
    float under[LIMITS][STRESSES]


# What the gap does not explain. See corrections.pxd.
cdef struct Corrections:
    # The dB that the SINR moves for each dB of the forecast, less 1. It stays the plan's.
    float report_tilt
    # What the SINR's variance about the forecast has beyond that of later reports, in dB squared.
    # It stays the plan's: if it were learned, it would grow until it explained collisions.
    float extra_variance
    # In frames with failures, the running share of packets that got through.
    float partial_share
    # The share of single packets that fail at any margin, in the regimes that lose them.
    float packet_floor
    # By mode: how much more SNR it needs than the others, and the share that fails at any margin.
    float mode_loss_db[MODES + LANES]
    float mode_floor[MODES + LANES]
    # And the probability that its whole group is dead.
    float group_dead[MODES + LANES]


# Who chose a frame's action.
cdef enum:
    # Nobody: the record is of slots that had no call.
    SKIPPED
    BY_FILTER
    # In a slot that the backstop's sampler might have had.
    BY_FILTER_IN_TRIAL
    BY_SAMPLER
    # In a slot that the sampler may never have, which is no part of the comparison.
    BY_FILTER_ALONE
    # The host sent another action than was decided.
    BY_HOST


# What is remembered of a call, for a report or an ACK that comes later. See records.pxd.
cdef extern from *:
    """
    typedef struct {
        int32_t forecast : 11;
        uint32_t action : 13, chooser : 3, answer : 3, holds_repeats : 1, same_slot : 1;
    } carq_call_record;
    """
    ctypedef struct Record "carq_call_record":
        int32_t forecast
        # 0 if no frame was sent. If the chooser is SKIPPED, the number of slots.
        uint32_t action, chooser
        # What is known of the frame's ACKs, and whether it held a packet that had been sent before.
        uint32_t answer, holds_repeats
        # Whether it shares the slot of the record before it.
        uint32_t same_slot


cdef struct Link:
    Belief belief
    # Running means over frames: the share that collided, and the SNR needed beyond the table's.
    double interference
    double loss_db
    Channel channel
    Corrections corrections
    Overdrive overdrive
    Record records[HISTORY]


# What a link's receiver is expected to get in one slot.
cdef struct Outlook:
    const Link* link
    # The link's own, or a copy that has been moved on.
    const Belief* belief
    float forecast_db
    # At 0 dB power, before the gap.
    float snr_db
    # Its spread, as a row of curves.
    int row


cdef struct Prices:
    double power
    double loss
    double airtime
    # What a bit handed to a relay is worth.
    double relay_worth
    # What a failed bit costs beyond itself, with tries left and on the last.
    double failure[2]


cdef struct Budget:
    bint relay_airtime_known
    # Whether the running sums are long, and put the loss near its target or under it.
    bint target_is_held
    # Since the last turn: failed packets that no relay is said to have taken, and under a BLER
    # target first failures.
    double unrelayed
    double first_failed
    # The logarithms of the two prices, which integrate what is overspent and lost.
    double log_power_price
    double log_loss_price
    double airtime
    double overspent
    double level_db
    double level_variance
    # Since the last turn, in packets.
    double offered
    double counted
    double handed
    # Also since then, of frames in a mode that the host chose: their packets, and what they spent
    # beyond the decided energy.
    double hosts_packets
    double hosts_energy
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


# See backstop.pxd.
cdef struct Backstop:
    # How far the sampler is ahead of the filter, in slots' goodput.
    float account
    # Running means over the filter's slots: its priced value, over few slots and over many, its
    # goodput, and its share of failures.
    float baseline
    float value
    float goodput
    float failures
    # The same over the sampler's slots, and the mean length of any frame.
    float sampler_goodput
    float airtime
    # How many slots the filter's means hold.
    float filter_slots
    # Whether the filter's last slot beat the sampler's mean. It then keeps the next.
    bint filter_won
    uint32_t generator


# See statistics.pxd. By octave of the expected PER: fading sums of the failures expected and seen.
cdef struct Calibration:
    float expected[OCTAVES]
    float failed[OCTAVES]


# See answers.pxd.
cdef struct Answer:
    uint16_t action
    # The high bits of its key. The low bits are its place.
    uint8_t tag
    uint8_t uses_left


cdef struct Answers:
    # Those in force when the table was last emptied.
    Prices prices
    # The next place to expire.
    int oldest
    bint any_kept
    Answer kept[ANSWERS]


# What the plan fixes. Controllers of one plan share it.
cdef struct Model:
    int modes
    int powers
    # What is kept by mode has room for a whole vector from any mode on.
    float rate[MODES + LANES]
    # With no plan, a rate is the mode table's times this; see loader/modes.pxd.
    double rate_scale
    # In a source's frame.
    int packets[MODES]
    # 0 for none, and for that of the most robust mode, whose failures the gap explains.
    int group[MODES]
    # The SNR at which half of a mode's packets fail.
    float threshold_db[MODES + LANES]
    # Action 0 is silence, and action 1 + (mode - 1) * powers + step sends at that power step.
    const Segment* actions
    # By step, and the mean distance between steps.
    float power_db[POWERS]
    float energy[POWERS]
    float step_db
    # The steps of the backstop's powers, from the budget's down.
    int arm_powers
    int arm_steps[ARM_POWERS]
    int robust_mode
    const float* curves
    double bits_per_packet
    # By link.
    bint reported[2]
    # 2 for a source whose relays can miss a packet, and else 1.
    int links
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
    bint is_relay
    bint has_relays
    bint source_repeats
    bint may_be_silent
    bint predicts
    # The destination adds up a packet's copies.
    bint combines
    # How often this node, and a relay, can send one packet.
    int tries
    int relay_tries
    int delay
    # The delay, if forecasts are made across it; else 0.
    int horizon


# All that changes. Apart from `model` it is free of pointers, so that it can be copied.
# loader/saved_learner.pxd lists every field.
cdef struct Learner:
    const Model* model
    int64_t slot
    # Numbers of records: the newest, the latest with a frame, and the latest that is not one slot.
    int64_t frame
    int64_t sent_frame
    int64_t irregular_frame
    # For the flight recorder: the record that the last feedback was about, or UNKNOWN.
    int64_t answered_frame
    # Since a packet last got through: the slots with packets waiting, and the frames that failed.
    int64_t outage_slots
    int64_t outage_frames
    # Frames sent since the last feedback on one.
    int64_t unanswered_frames
    Backstop backstop
    # Slots in which no frame was worth sending, since the last that was sent.
    double futile_slots
    # The running mean, over time, of the forecasts on which frames got through, or NaN.
    double working_db
    Prices prices
    Limit limit
    # For feedback that names no frame: how many slots late it seems to be, and the last count of
    # packets.
    int ack_delay
    int64_t last_sent
    Calibration calibration
    Budget budget
    # By table: the margin that has lately been best.
    float margin_db[TABLES]
    # For a relay: the forecast under which it waits, and the slots since one was usable.
    double silence_threshold_db
    int64_t unusable_slots
    # For a source: the running share of slots with a report of S-R.
    double relay_share
    # Packets that failed and are the source's to repeat.
    double to_repeat
    # The evidence for each `ack_delay`.
    float ack_delay_votes[ACK_DELAYS]
    Answers answers
    # Only the model's `links` of these are allocated. The rows of `mode_row` follow them, and are
    # only as long as the model needs.
    Link links[2]
    float room_for_rows[MODE_ROWS * (MODES + LANES)]


cdef inline float* mode_row(const Learner* learner, int row) noexcept nogil:
    """A number for each mode, with room for a whole vector from any mode on."""
    cdef const Model* model = learner.model
    return <float*>(&learner.links[0] + model.links) + row * (model.modes + LANES)


cdef inline int action_number(const Model* model, int mode, int step) noexcept nogil:
    return 1 + (mode - 1) * model.powers + step


cdef inline bint prices_first_tries(const Model* model) noexcept nogil:
    """Whether the price of loss is on every bit that D misses, even if a repeat delivers it."""
    return 0 < model.bler_target < 1 and not model.is_relay


cdef inline size_t learner_size(const Model* model) noexcept nogil:
    cdef size_t unused_floats = MODE_ROWS * (MODES - model.modes)
    return sizeof(Learner) - (2 - model.links) * sizeof(Link) - unused_floats * sizeof(float)
