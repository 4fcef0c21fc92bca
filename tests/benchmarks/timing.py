"""CPU seconds of programs that run on one thread."""

import time
import timeit


def best_s(function, repeat=3):
    return min(timeit.repeat(function, timer=time.process_time, number=1, repeat=repeat))


def in_turn_s(functions, rounds):
    """The best time of each. They take turns, so that a slow spell of the machine falls on all alike."""
    times_s = [[best_s(function, 2) for function in functions] for _ in range(rounds)]
    return [min(each) for each in zip(*times_s, strict=True)]
