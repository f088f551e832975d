"""Plain float64 twins of the trellis kernels, and streams to try them on."""

import dataclasses

import numpy as np
from scipy.special import xlogy

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.models import CountModel, SensorModel


def random_counts_model(rng, memory, width, peak=8.0, noise=1.0):
    """A slowly fading response, so that every tap matters and errors are common."""
    return CountModel(peak * rng.uniform(0.3, 1, (memory, width)) / np.arange(1, memory + 1)[:, None] ** 0.7, noise)


def random_sensor_model(rng, memory, width, unit=1.0, order=4):
    taps = unit * rng.normal(size=(memory, width)) / np.arange(1, memory + 1)[:, None] ** 0.7
    variances = unit**2 * rng.uniform(0.1, 0.3, (1 + memory, width))
    predictor = rng.uniform(-0.15, 0.15, (width, order))
    return SensorModel(taps, unit * rng.normal(50, 1, width), variances[0], variances[1:] / memory, predictor)


def with_levels(model, levels):
    """Uneven ones, of which even the lowest releases something."""
    return dataclasses.replace(model, alphabet=Alphabet.of(np.linspace(0.2, 1, levels) ** 1.5))


def digits(numbers, base, count):
    """The lowest first."""
    return np.asarray(numbers)[:, None] // base ** np.arange(count) % base


def simulate(model, count, rng):
    """Random symbols and the samples they cause."""
    symbols = rng.integers(0, model.alphabet.size, count)
    released = model.alphabet.levels[np.pad(symbols, (model.memory - 1, 0))]

    def pulses(taps):
        return np.stack([np.convolve(released, column, "valid") for column in taps.T], axis=1)

    means = model.baseline + pulses(model.taps)
    if isinstance(model, CountModel):
        return symbols, rng.poisson(means).astype(np.uint32)
    order = model.predictor.shape[1]
    series = np.append(np.zeros(order), rng.normal(means, np.sqrt(model.variance_floor + pulses(model.variance_taps))))
    for n in range(count * model.width):
        series[order + n] += model.predictor[n % model.width] @ series[n : n + order][::-1]
    return symbols, series[order:].reshape(count, model.width)


def log_likelihood(model, samples, k, recent):
    """Of symbol `k`, for each row of `recent`: L symbols, newest first."""
    recent = model.alphabet.levels[recent]
    means = model.baseline + recent @ model.taps
    if isinstance(model, CountModel):
        return (xlogy(samples[k].astype(float), means) - means).sum(axis=-1)
    width, order = model.predictor.shape
    series = np.append(np.zeros(order), samples[: k + 1])
    whitened = [samples[k, m] - model.predictor[m] @ series[k * width + m :][:order][::-1] for m in range(width)]
    variances = model.variance_floor + recent @ model.variance_taps
    return -((whitened - means) ** 2 / variances + np.log(variances)).sum(axis=-1) / 2


def plain_viterbi(models, samples, state_memory, depth, stride):
    """`models[k]` holds for symbol `k`. Each survivor is its whole list of symbols, newest first."""
    memory, levels = models[0].memory, models[0].alphabet.size
    states = levels ** (min(state_memory, memory) - 1)
    scores, paths = np.append(0, np.full(states - 1, -np.inf)), np.zeros((states, memory), np.uint8)
    decided = []
    for k, model in enumerate(models):
        branches = np.column_stack([np.tile(np.arange(levels, dtype=np.uint8), states), paths.repeat(levels, axis=0)])
        totals = scores.repeat(levels) + log_likelihood(model, samples, k, branches[:, :memory])
        kept = np.arange(states) + states * totals.reshape(levels, states).argmax(axis=0)
        scores, paths = totals[kept] - totals.max(), branches[kept]
        best = paths[scores.argmax(), : k + 1][::-1]
        if (k + 1) % stride == 0:
            decided += best[len(decided) : max(k + 1 - depth, 0)].tolist()
    return np.array(decided + best[len(decided) :].tolist())


def every_sequence(model, samples):
    """All sequences of symbols for a short stream, and the log-likelihood of each."""
    count = len(samples)
    sequences = digits(range(model.alphabet.size**count), model.alphabet.size, count)
    padded = np.pad(sequences, ((0, 0), (model.memory - 1, 0)))
    terms = [log_likelihood(model, samples, k, padded[:, k : k + model.memory][:, ::-1]) for k in range(count)]
    return sequences, np.sum(terms, axis=0)


def decode(decoder, samples, cuts=()):
    return np.concatenate([*map(decoder.advance, np.split(samples, cuts)), decoder.flush()])
