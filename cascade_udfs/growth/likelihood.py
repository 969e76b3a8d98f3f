"""The exact likelihood of the order in which threads grew.

A reply that chose a parent of weight k^γ, where all weights came to Z(γ), adds γ ln k − ln Z(γ). That is
worked out at each γ of NODES in one pass, so that sums over threads can be made anywhere and merged.
"""

from typing import NamedTuple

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
_LOG_2, _ROOT_2 = np.log(2.0), np.sqrt(2.0)


def power_table(largest_k: int) -> Floats:
    """k^γ − (k − 1)^γ, by which Z(γ) grows as a node reaches k: a row for each k from 0, a column for each of NODES."""
    powers = np.vstack([np.zeros(POINTS), np.arange(1.0, largest_k + 1)[:, None] ** NODES])
    return np.diff(powers, axis=0, prepend=0)


class _Product(NamedTuple):
    """At each of NODES: Z now, and the product of Z over the choices so far, as a mantissa and a power of two."""

    totals: Floats
    mantissas: Floats
    exponents: Ints


@compiled_loop
def _multiplied(mantissa: float, exponent: int, factor: float) -> tuple[float, int]:
    """Multiply, and move the exponent aside. That costs far less than adding a logarithm."""
    bits = np.float64(mantissa * factor).view(np.int64)
    return np.int64((bits & _MANTISSA) | _ONE).view(np.float64), exponent + (bits >> 52) - 1023


@compiled_loop
def _multiply_and_grow(product: _Product, step: Floats) -> None:
    """Multiply by Z, and then add to Z a new leaf and its parent's `step`."""
    totals, mantissas, exponents = product
    for point in range(POINTS):
        mantissas[point], exponents[point] = _multiplied(mantissas[point], exponents[point], totals[point])
        totals[point] += 1 + step[point]


@compiled_loop
def _grow(totals: Floats, step: Floats) -> None:
    """Adding differences is safe here: above γ = 0 the total only rises, and below it stays between 1 and n."""
    for point in range(POINTS):
        totals[point] += step[point]


@compiled_loop
def _log(mantissa: float, exponent: int) -> float:
    """ln(mantissa × 2^exponent) to within 10⁻¹², by the series of artanh. Unlike `np.log`, it runs in vectors."""
    ratio = (mantissa - _ROOT_2) / (mantissa + _ROOT_2)
    square = ratio * ratio
    series = 0.0
    for power in range(13, 0, -2):
        series = series * square + 2 / power
    return ratio * series + (exponent + 0.5) * _LOG_2


@compiled_loop
def _replay(
    model: Model, steps: Floats, logs: Floats, parent: Ints, is_orphan: Flags, k: Ints, product: _Product, values: Ints
) -> None:
    """Fill the WIDTH `values` of one thread."""
    totals, mantissas, exponents = product
    largest = k[0] = 2 - model.root_discount
    k[1] = 1
    for point in range(POINTS):
        totals[point] = 2 + (k[0] - 1) * steps[2, point]
        mantissas[point] = 1.0
        exponents[point] = 0
    chosen_logs, below_largest, above_smallest = 0.0, 0, 0
    for node in range(2, len(parent)):
        ancestor = parent[node]
        if is_orphan[node]:
            _grow(totals, steps[1])
            _grow(totals, steps[k[ancestor] + 1])
        else:
            chosen_logs += logs[k[ancestor]]
            below_largest += k[ancestor] < largest
            above_smallest += k[ancestor] > 1
            _multiply_and_grow(product, steps[k[ancestor] + 1])
        k[node] = 1
        k[ancestor] += 1
        largest = max(largest, k[ancestor])
        reach = model.generations - 1
        while reach and ancestor:
            ancestor, reach = parent[ancestor], reach - 1
            k[ancestor] += 1
            largest = max(largest, k[ancestor])
            _grow(totals, steps[k[ancestor]])
    for point in range(POINTS):
        value = NODES[point] * chosen_logs - _log(mantissas[point], exponents[point])
        values[point] = np.int64(np.rint(value / UNIT))
    values[BELOW_LARGEST], values[ABOVE_SMALLEST] = below_largest, above_smallest


@compiled_loop
def _add_copies(highs: Ints, lows: Ints, values: Ints, copies: int) -> None:
    lows[BELOW_LARGEST] += copies * values[BELOW_LARGEST]
    lows[ABOVE_SMALLEST] += copies * values[ABOVE_SMALLEST]
    for point in range(POINTS):
        low = lows[point] + copies * (values[point] & ((1 << LOW_BITS) - 1))
        highs[point] += copies * (values[point] >> LOW_BITS) + (low >> LOW_BITS)
        lows[point] = low & ((1 << LOW_BITS) - 1)


@compiled
def _add_threads(model: Model, steps: Floats, threads: Threads, slots: Ints, all_sums: Ints) -> None:
    k, values = np.empty(len(steps), np.int64), np.empty(WIDTH, np.int64)
    logs = np.log(np.maximum(np.arange(len(steps)), 1))
    product = _Product(np.empty(POINTS), np.empty(POINTS), np.empty(POINTS, np.int64))
    for thread, copies in enumerate(threads.copies):
        start, end = threads.starts[thread], threads.ends[thread]
        if thread == 0 or start != threads.starts[thread - 1]:
            _replay(model, steps, logs, threads.parents[start:end], threads.is_orphan[start:end], k, product, values)
        _add_copies(all_sums[slots[thread], 0], all_sums[slots[thread], 1], values, copies)


def log_likelihood_sums(model: Model, powers: Floats, threads: Threads, slots: Ints, count: int) -> Ints:
    """The log-likelihood at NODES, in UNITs, of the threads in each of `count` slots, such as months.

    A slot's result is `high * 2**LOW_BITS + low`, as two rows of WIDTH integers. `copies` are below 2**30.
    Results add up element by element.
    """
    sums = np.zeros((count, 2, WIDTH), np.int64)
    _add_threads(model, powers, threads, slots, sums)
    return sums


@compiled
def _moments(gamma: float, largest_k: int) -> Floats:
    """By k: ln k; and by how much Z and its first two derivatives grow as a node reaches k."""
    table = np.zeros((largest_k + 1, 4))
    before = (0.0, 0.0, 0.0)
    for k in range(1, largest_k + 1):
        log = np.log(k)
        power = np.exp(gamma * log)
        now = (power, power * log, power * log * log)
        table[k, 0] = log
        for order in range(3):
            table[k, 1 + order] = now[order] - before[order]
        before = now
    return table


@compiled
def add_slopes(model: Model, threads: Threads, weights: Floats, values: Floats, slopes: Slopes) -> None:
    """Fill in `slopes` at one γ. A candidate's ∇ ln weight is ln k."""
    largest = (threads.ends - threads.starts).max()
    k, moments = np.empty(largest, np.int64), _moments(values[0], largest)
    parents, is_orphan = threads.parents, threads.is_orphan
    for thread, times in enumerate(weights):
        start = threads.starts[thread]
        k[0], k[1] = 2 - model.root_discount, 1
        total, first, second = 2.0, 0.0, 0.0
        if k[0] == 2:
            total, first, second = total + moments[2, 1], moments[2, 2], moments[2, 3]
        chosen_logs = means = variances = 0.0
        mantissa, exponent = 1.0, 0  # Of the product of Z.
        for node in range(2, threads.ends[thread] - start):
            ancestor, reach = parents[start + node], model.generations
            if not is_orphan[start + node]:
                mean = first / total
                chosen_logs += moments[k[ancestor], 0]
                means += mean
                variances += second / total - mean * mean
                mantissa, exponent = _multiplied(mantissa, exponent, total)
            k[node] = 1
            total += 1
            while ancestor >= 0 and reach:
                k[ancestor] += 1
                total += moments[k[ancestor], 1]
                first += moments[k[ancestor], 2]
                second += moments[k[ancestor], 3]
                ancestor, reach = parents[start + ancestor], reach - 1
        slopes.log_likelihoods[thread] = values[0] * chosen_logs - _log(mantissa, exponent)
        slopes.gradients[thread, 0] = chosen_logs - means
        slopes.information[0, 0] += times * variances
