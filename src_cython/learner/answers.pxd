# The search's recent answers, so that a settled link decides by a table lookup.
#
# A settled belief keeps its shape, and only its mean moves. The best action then depends on the
# forecast plus that mean, so it is kept for each bin of their sum. This is a plan's threshold
# table again, kept up to date by the one search.
#
# An answer is not used while the belief is unsettled, or after a step in the reports. All answers
# are dropped when a price, the host's limit, or what is known of a mode changes. Slow changes get
# through because an answer serves only a few times, and for a limited time.

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memset

from learner.corrections cimport point_of
from learner.evidence cimport is_settled
from learner.state cimport ANSWERS, DIRECT, OVERHEARD
from learner.state cimport Answer, Answers, Belief, Learner, Link, Prices


cdef enum:
    # After its search, an answer serves this often, and for at most this many slots.
    USES = 31
    LIFE_SLOTS = 4096
    # The key of a decision that no kept answer may serve.
    NO_KEY = -1

cdef extern from *:
    # A price has changed once it has moved by this share. It then moves the best power by 0.2 dB.
    const double PRICE_TOLERANCE "0.1"


cdef inline bint is_usual(const Learner* learner) noexcept nogil:
    """Whether S-R is as it mostly is. With reports of it, a key would need two forecasts."""
    cdef const Link* link = &learner.links[OVERHEARD]
    cdef double fade_db = -link.belief.mean_db - link.loss_db
    return fade_db < 1 and not learner.model.reported[OVERHEARD]


cdef inline int key_of(
    const Learner* learner, const Belief* belief, double forecast_db, int table, bint has_relay
) noexcept nogil:
    """NO_KEY where no kept answer may serve."""
    if not is_settled(belief) or learner.links[DIRECT].channel.stepped:
        return NO_KEY
    if has_relay and learner.model.links > OVERHEARD and not is_usual(learner):
        return NO_KEY
    if learner.model.is_relay:
        # A relay sends so few frames that an answer would be old before its second use.
        return NO_KEY
    # Each is rounded apart, so that all the forecasts of one bin get one answer, as in the search.
    cdef int point = point_of(forecast_db) + point_of(belief.mean_db)
    return point & (64 * ANSWERS - 1) | (2 * table + has_relay) * 64 * ANSWERS


cdef inline Answer* kept_answer(const Answers* answers, int key) noexcept nogil:
    """NULL if there is none."""
    cdef Answer* answer = <Answer*>&answers.kept[key & (ANSWERS - 1)]
    if key != NO_KEY and answer.uses_left and answer.tag == <unsigned>key // ANSWERS:
        return answer
    return NULL


cdef inline void keep_answer(Answers* answers, int key, int action) noexcept nogil:
    if key != NO_KEY:
        answers.kept[key & (ANSWERS - 1)] = Answer(action, <unsigned>key // ANSWERS, USES)
        answers.any_kept = True


cdef inline void drop_answers(Learner* learner) noexcept nogil:
    cdef Answers* answers = &learner.answers
    if answers.any_kept:
        memset(answers.kept, 0, sizeof(answers.kept))
        answers.any_kept = False
    answers.prices = learner.prices


cdef inline bint has_moved(double price, double before, double scale) noexcept nogil:
    return fabs(price - before) > PRICE_TOLERANCE * scale


cdef inline void age_answers(Learner* learner, int64_t slots) noexcept nogil:
    """At a turn, which has just set the prices."""
    cdef Answers* answers = &learner.answers
    cdef const Prices* now = &learner.prices
    cdef const Prices* before = &answers.prices
    cdef int last_try
    cdef bint moved = has_moved(now.power, before.power, before.power)
    moved |= has_moved(now.relay_worth, before.relay_worth, 1 + fabs(before.relay_worth))
    for last_try in range(2):
        # A failure's price moves the best margin far less than that of power does.
        moved |= has_moved(
            now.failure[last_try], before.failure[last_try], 3 * (1 + before.failure[last_try])
        )
    if moved:
        drop_answers(learner)
    for _ in range(min((slots * ANSWERS + LIFE_SLOTS - 1) // LIFE_SLOTS, <int64_t>ANSWERS)):
        answers.kept[answers.oldest].uses_left = 0
        answers.oldest = (answers.oldest + 1) & (ANSWERS - 1)
