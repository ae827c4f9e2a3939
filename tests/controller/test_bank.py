"""Many links at once, against as many separate controllers."""

import copy
import gc
import pickle
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import plan_for

import carq_rt

LINKS = 12


def at(arguments, place):
    return {name: value[place].item() for name, value in arguments.items()}


@pytest.mark.parametrize(
    "plan", [("optimal", "link"), ("optimal", "edge"), ("olla", "field"), ("paper", "textbook")]
)
def test_a_bank_decides_as_separate_controllers(plan):
    plan, rng = plan_for(*plan), np.random.default_rng(0)
    bank = carq_rt.ControllerBank(plan, LINKS)
    singles = [carq_rt.Controller(plan, "source") for _ in range(LINKS)]
    for slot in range(400):
        links = rng.integers(LINKS, size=(count := rng.integers(20)))
        reports = {
            "snr_db": np.where(rng.random(count) < 0.05, np.nan, rng.normal(12, 5, count)),
            "tx_power_db": rng.normal(0, 1, count),
            "age": rng.integers(4, size=count),
            "sr_snr_db": rng.normal(15, 5, count).astype(np.float32),
            "elapsed": rng.integers(1, 50, count),
        }
        if slot % 7 == 0:
            bank.idle(links=links, **reports)
            for place, link in enumerate(links):
                singles[link].idle(**at(reports, place))
            continue
        reports["attempt"] = rng.integers(1, 5, count, np.uint8)
        expected = [singles[link].decide(**at(reports, place)) for place, link in enumerate(links)]
        assert list(zip(*bank.decide(links=links, **reports), strict=True)) == expected
        failed = rng.binomial(6, 0.1, count)
        outcomes = {
            "failed": failed,
            "lost": failed // 2,
            "relayed": failed // 3,
            "slots_ago": rng.integers(2, size=count),
            "relay_airtime": rng.random(count),
            "relay_energy": rng.random(count),
            "airtime": 1 + rng.random(count),
        }
        bank.feedback(6, links=links, **outcomes)
        for place, link in enumerate(links):
            singles[link].feedback(6, **at(outcomes, place))
    assert [link.save_state() for link in bank] == [link.save_state() for link in singles]
    assert bank[-1].explain() == singles[-1].explain() != singles[0].explain()


def test_links_may_be_a_mask_one_index_or_all():
    bank = carq_rt.ControllerBank(plan_for("direct"), 3)
    single = carq_rt.Controller(plan_for("direct"), "source")
    modes = [single.decide(snr_db)[0] for snr_db in (5, 30)]
    assert bank.decide([5, 30], links=[True, False, True])[0].tolist() == modes
    assert bank.decide(5, links=2)[0].tolist() == modes[:1]
    assert bank.decide(30)[0].tolist() == modes[1:] * 3
    assert bank.decide([], links=[])[0].size == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda bank: bank.decide(9, links=[0, 3]), "no link 3; they count from 0 to 2"),
        (lambda bank: bank.decide(9, links=[0, -1]), "no link -1"),
        (lambda bank: bank.decide(9, links=np.array([2**63], np.uint64)), "no link 92233"),
        (lambda bank: bank.decide(9, links=[0.0, 1.0]), "list of indices"),
        (lambda bank: bank.decide(9, links=[True, False]), "3 booleans"),
        (lambda bank: bank.decide([9, 9]), "`snr_db` must be a number, or 3 of them"),
        (lambda bank: bank.decide(None), "`snr_db` must be a number"),
        (lambda bank: bank.decide([9j, 9, 9]), "complex"),
        (lambda bank: bank.decide(9, attempt=[1, 1, 0]), "`attempt` .* link 2"),
        (lambda bank: bank.idle(elapsed=[1, 2, np.nan]), "`elapsed` .* link 2"),
        (lambda bank: bank.feedback(4, [0, 0, 5]), "link 2, .* got sent=4, failed=5"),
        (lambda bank: bank.feedback(1, [0, 0, 0.9]), "`failed` must be a whole number"),
        (lambda bank: bank.feedback(4, 0, lost=[0, 0, -1]), "`lost`"),
        (lambda bank: bank.feedback(4, 0, airtime=[1, 1, 0.5]), "airtime=0.5"),
        (lambda bank: bank[0].set_plan(bank.plan), "share one plan"),
        (lambda bank: carq_rt.ControllerBank(bank.plan, 0), "`count`"),
        (lambda bank: carq_rt.ControllerBank(bank.plan, 3, threads=0), "`threads` .* 1 to 64"),
        (lambda bank: carq_rt.ControllerBank(bank.plan, 3, threads=2.0), "`threads` .* not 2.0"),
        (lambda bank: carq_rt.ControllerBank("plan.json", 3), "expected a Plan"),
    ],
)
def test_a_bad_call_names_its_cause_and_changes_nothing(call, message):
    bank = carq_rt.ControllerBank(plan_for(), 3)
    bank.feedback(0, 0)
    bank.decide(9)
    before = [link.save_state() for link in bank]
    with pytest.raises(carq_rt.InputError, match=message):
        call(bank)
    assert [link.save_state() for link in bank] == before


def train(bank, links=None, failed=1):
    for _ in range(300):
        bank.decide(12, links=links)
        bank.feedback(6, failed, links=links)
    return bank


def test_a_link_is_a_view_that_outlives_its_bank():
    bank = train(carq_rt.ControllerBank(plan_for(), 3), links=[1])
    bank[2].load_state(bank[1].save_state())
    modes, powers_db = bank.decide(12.0)
    assert (modes[0], powers_db[0]) != (modes[1], powers_db[1]) == (modes[2], powers_db[2])
    with pytest.raises(IndexError, match="no link 3"):
        bank[3]
    link, twin = bank[1], copy.copy(bank[2])
    del bank
    gc.collect()
    assert link.decide(11.0) == twin.decide(11.0)
    assert link.learned_plan() == twin.learned_plan()


def test_a_bank_with_no_plan_is_pickled_whole():
    bank = train(carq_rt.ControllerBank.from_modes(carq_rt.load_modes("80211a"), 3), links=[0, 2])
    twin = pickle.loads(pickle.dumps(bank))
    assert (twin.plan, len(twin)) == (None, 3)
    np.testing.assert_array_equal(twin.decide(12), bank.decide(12))


def test_threads_share_a_bank_and_its_plan():
    shared, alone = (carq_rt.ControllerBank(plan_for(), 200) for _ in range(2))
    parts = [(np.arange(start, 200, 4), start) for start in range(4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda part: train(shared, *part), parts))
    for part in parts:
        train(alone, *part)
    assert [link.save_state() for link in shared] == [link.save_state() for link in alone]


def new_threads(before):
    return set(threading.enumerate()) - before


@pytest.mark.parametrize("threads", [2, 3])
@pytest.mark.parametrize("plan", [("optimal", "link"), ("olla", "field")])
def test_any_number_of_threads_decides_alike(plan, threads):
    count, rows, rng = 101, 13_001, np.random.default_rng(0)
    before = set(threading.enumerate())
    banks = [carq_rt.ControllerBank(plan_for(*plan), count, threads=n) for n in (1, threads)]
    shuffled = rng.integers(count, size=rows)
    for links in (shuffled, np.sort(shuffled), shuffled[shuffled > 9], np.full(rows, 7)) * 2:
        snr_db, failed = rng.normal(12, 5, len(links)), rng.binomial(6, 0.1, len(links))
        answers = []
        for bank in banks:
            bank.idle(snr_db + 1, links=links)
            answers.append([*bank.preview(snr_db, links=links), *bank.decide(snr_db, links=links)])
            bank.feedback(6, failed, links=links)
        np.testing.assert_array_equal(*answers)
    assert [link.save_state() for link in banks[0]] == [link.save_state() for link in banks[1]]
    assert 0 < len(new_threads(before)) < threads


def test_threads_reach_every_link_once():
    count, modes = 3001, carq_rt.load_modes("80211a")
    alone, shared = (carq_rt.ControllerBank.from_modes(modes, count, threads=n) for n in (1, 3))
    for snr_db in np.random.default_rng(0).normal(15, 6, (5, count)):
        np.testing.assert_array_equal(shared.decide(snr_db), alone.decide(snr_db))
    assert shared.last_frame.tolist() == [5] * count


def test_threads_start_only_for_a_large_call_and_end_with_the_bank():
    before = set(threading.enumerate())
    bank = carq_rt.ControllerBank(plan_for(), 10, threads=2)
    bank.decide(12)
    assert not new_threads(before)
    bank.decide(12, links=np.arange(5000) % 10)
    (worker,) = new_threads(before)
    del bank
    worker.join(30)
    assert not worker.is_alive()


def test_a_copy_has_as_many_threads():
    bank = carq_rt.ControllerBank(plan_for(), 3, threads=4)
    assert copy.copy(bank).threads == pickle.loads(pickle.dumps(bank)).threads == 4


AFTER_FORK_AND_EXIT = """
import os, threading, carq_rt

bank = carq_rt.ControllerBank.from_modes(carq_rt.load_modes("80211a"), 2000, threads=2)

def decide():
    bank.decide(12)
    print(*set(bank.last_frame.tolist()), flush=True)

def outlive_main():
    threading.main_thread().join()
    decide()

decide()
if os.fork() == 0:
    decide()
    print("threads", threading.active_count(), flush=True)
    os._exit(0)
os.wait()
threading.Thread(target=outlive_main).start()
"""


def test_threads_survive_a_fork_and_the_end_of_the_main_thread():
    command = [sys.executable, "-c", AFTER_FORK_AND_EXIT]
    output = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert output.stdout.splitlines() == ["1", "2", "threads 2", "2"]


def test_a_further_link_takes_at_most_16_kb():
    plan = plan_for("optimal", "link", modes=carq_rt.load_modes("nr-256qam"))
    first = carq_rt.Controller(plan, "source")
    carq_rt.ControllerBank(plan, 1)
    for make in (
        lambda: [carq_rt.Controller(first.plan, "source") for _ in range(100)],
        lambda: carq_rt.ControllerBank(plan, 100),
    ):
        tracemalloc.start()
        links = make()
        used, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert 1000 < used / len(links) <= 16_000
