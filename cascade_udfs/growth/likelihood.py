"""The exact likelihood of the order in which threads grew.

A reply that chose a parent of weight k^γ, where all weights came to Z(γ), adds γ ln k − ln Z(γ). That is
worked out at each γ of NODES in one pass, so that sums over threads can be made anywhere and merged.
"""

import numpy as np

from cascade_udfs.growth.choices import Slopes, Threads
from cascade_udfs.growth.models import Model
from cascade_udfs.trees.compiled import Flags, Floats, Ints, compiled, compiled_loop

# ln Z bends less the further γ is from 0, so nodes are evenly spaced in u, where γ = sinh(u). They reach
# |γ| = 58, where k^γ still fits a double at MAX_FIT_SIZE.
POINTS = 128
SPACING = 0.075
NODE_U = (np.arange(POINTS) - (POINTS - 1) / 2) * SPACING
NODES = np.sinh(NODE_U)

# Each thread's log-likelihood is rounded to this unit, so that sums are exact in any order.
UNIT = 2.0**-30
# After the nodes, a sum holds the number of replies that chose less than the largest k, and more than 1.
BELOW_LARGEST, ABOVE_SMALLEST = POINTS, POINTS + 1
WIDTH = POINTS + 2
LOW_BITS = 32

_MANTISSA, _ONE = (1 << 52) - 1, 1023 << 52


def power_table(largest_k: int) -> Floats:
    """k^γ, with a row for each k from 0 and a column for each of NODES."""
    return np.vstack([np.zeros(POINTS), np.arange(1.0, largest_k + 1)[:, None] ** NODES])


@compiled_loop
def _multiply(mantissas: Floats, exponents: Ints, totals: Floats, chosen: Floats) -> None:
    """Multiply by a choice's probability. Moving the exponent aside costs far less than a logarithm."""
    for point in range(POINTS):
        bits = np.float64(mantissas[point] * chosen[point] / totals[point]).view(np.int64)
        exponents[point] += (bits >> 52) - 1023
        mantissas[point] = np.int64((bits & _MANTISSA) | _ONE).view(np.float64)


@compiled_loop
def _replace(totals: Floats, old: Floats, new: Floats) -> None:
    """Subtracting is safe here: above γ = 0 the total only rises, and below it stays between 1 and n."""
    for point in range(POINTS):
        totals[point] += new[point] - old[point]


@compiled_loop
def _replay(
    model: Model, powers: Floats, parent: Ints, is_orphan: Flags, k: Ints, room: Floats, exponents: Ints, values: Ints
) -> None:
    """Fill the WIDTH `values` of one thread."""
    totals, mantissas = room[0], room[1]
    largest = k[0] = 2 - model.root_discount
    k[1] = 1
    values[BELOW_LARGEST] = values[ABOVE_SMALLEST] = 0
    for point in range(POINTS):
        totals[point], mantissas[point], exponents[point] = powers[k[0], point] + 1.0, 1.0, 0
    for node in range(2, len(parent)):
        ancestor, reach = parent[node], model.generations
        if not is_orphan[node]:
            values[BELOW_LARGEST] += k[ancestor] < largest
            values[ABOVE_SMALLEST] += k[ancestor] > 1
            _multiply(mantissas, exponents, totals, powers[k[ancestor]])
        k[node] = 1
        _replace(totals, powers[0], powers[1])
        while ancestor >= 0 and reach:
            k[ancestor] += 1
            largest = max(largest, k[ancestor])
            _replace(totals, powers[k[ancestor] - 1], powers[k[ancestor]])
            ancestor, reach = parent[ancestor], reach - 1
    for point in range(POINTS):
        values[point] = np.int64(np.rint((np.log(mantissas[point]) + exponents[point] * np.log(2.0)) / UNIT))


@compiled
def _add_threads(model: Model, powers: Floats, threads: Threads, slots: Ints, all_sums: Ints) -> None:
    k, values = np.empty(len(powers), np.int64), np.empty(WIDTH, np.int64)
    room, exponents = np.empty((2, POINTS)), np.empty(POINTS, np.int64)
    for thread, copies in enumerate(threads.copies):
        start, end = threads.starts[thread], threads.ends[thread]
        if thread == 0 or start != threads.starts[thread - 1]:
            parent, is_orphan = threads.parents[start:end], threads.is_orphan[start:end]
            _replay(model, powers, parent, is_orphan, k, room, exponents, values)
        highs, lows = all_sums[slots[thread], 0], all_sums[slots[thread], 1]
        lows[BELOW_LARGEST] += copies * values[BELOW_LARGEST]
        lows[ABOVE_SMALLEST] += copies * values[ABOVE_SMALLEST]
        for point in range(POINTS):
            low = lows[point] + copies * (values[point] & ((1 << LOW_BITS) - 1))
            highs[point] += copies * (values[point] >> LOW_BITS) + (low >> LOW_BITS)
            lows[point] = low & ((1 << LOW_BITS) - 1)


def log_likelihood_sums(model: Model, powers: Floats, threads: Threads, slots: Ints, count: int) -> Ints:
    """The log-likelihood at NODES, in UNITs, of the threads in each of `count` slots, such as months.

    A slot's result is `high * 2**LOW_BITS + low`, as two rows of WIDTH integers. `copies` are below 2**30.
    Results add up element by element.
    """
    sums = np.zeros((count, 2, WIDTH), np.int64)
    _add_threads(model, powers, threads, slots, sums)
    return sums


@compiled
def add_slopes(model: Model, threads: Threads, weights: Floats, values: Floats, slopes: Slopes) -> None:
    """Fill in `slopes` at one γ. A candidate's ∇ ln weight is ln k."""
    largest = (threads.ends - threads.starts).max()
    k, logs = np.empty(largest, np.int64), np.log(np.maximum(np.arange(largest + 1), 1))
    powers = np.exp(values[0] * logs)
    for thread, times in enumerate(weights):
        parent = threads.parents[threads.starts[thread] : threads.ends[thread]]
        is_orphan = threads.is_orphan[threads.starts[thread] : threads.ends[thread]]
        root = k[0] = 2 - model.root_discount
        k[1] = 1
        total, first, second = 1 + powers[root], powers[root] * logs[root], powers[root] * logs[root] ** 2
        for node in range(2, len(parent)):
            ancestor, reach, mean = parent[node], model.generations, first / total
            if not is_orphan[node]:
                slopes.log_likelihoods[thread] += values[0] * logs[k[ancestor]] - np.log(total)
                slopes.gradients[thread, 0] += logs[k[ancestor]] - mean
                slopes.information[0, 0] += times * (second / total - mean * mean)
            k[node] = 1
            total += 1
            while ancestor >= 0 and reach:
                old, new = k[ancestor], k[ancestor] + 1
                total += powers[new] - powers[old]
                first += powers[new] * logs[new] - powers[old] * logs[old]
                second += powers[new] * logs[new] ** 2 - powers[old] * logs[old] ** 2
                k[ancestor] = new
                ancestor, reach = parent[ancestor], reach - 1
