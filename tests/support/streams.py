"""Seeded streams of overlapping tests, for the services to be fed with."""

import heapq
import random


def timed_events(family, tests, seed=0, running=6):
    """In time order. Each test has an arrival, a p-value and a completion, and two outputs."""
    rng, due = random.Random(f"{family}/{seed}"), []
    for number in range(tests):
        start = 1_700_000_000 + 100 * number
        while due and due[0][0] < start:
            yield heapq.heappop(due)[-1]
        test = {"family": family, "id": f"t{number}"}
        yield {"type": "hypothesis_arrived", **test, "at": start}
        end = start + 100 * rng.randrange(2 * running) + 50
        p = rng.random() ** (12 if rng.random() < 0.3 else 1)
        heapq.heappush(
            due, (end, 1, number, {"type": "p_value_observed", **test, "at": end, "p": p})
        )
        heapq.heappush(due, (end, 2, number, {"type": "test_completed", **test, "at": end}))
    while due:
        yield heapq.heappop(due)[-1]


def families_in_turn(families, tests, seed=0):
    """One family's whole history, then the next one's."""
    return [event for n in range(families) for event in timed_events(f"family-{n}", tests, seed)]


def folded(events, **settings):
    """What the ledger by itself makes of them."""
    from stream_addis import Ledger

    ledger = Ledger(settings)
    return [output.to_dict() for event in events for output in ledger.apply(event)]
