from collections import Counter
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

from nodes.dsp.alias import add_table_counts, alias_tables, columns_for, count_range
from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.randomness import random_word


def words_by_count(entries, lowest):
    """How many of the 2^64 random words give each count."""
    columns, words = len(entries), Counter()
    for column, entry in enumerate(entries.tolist()):
        own, alias = divmod(entry, columns)
        words[int(lowest) + column] += own
        words[int(lowest) + alias] += 2**64 // columns - own
    return words


@pytest.mark.parametrize("mean", [1e-25, 1e-9, 0.3, 1.0, 7.0, 22.5, 88.0, 91.0, 1234.5, 60000.25])
def test_every_count_has_its_poisson_probability(mean):
    tables = alias_tables(np.zeros((1, 2, 1)), mean)
    words = words_by_count(tables.entries[0, 0], tables.lowest[0, 0])
    exact = (-Decimal(mean)).exp()
    for count in range(2 * tables.largest):
        assert abs(Decimal(words[count]) / 2**64 - exact) <= exact * Decimal("1e-12") + Decimal(2) ** -62
        exact *= Decimal(mean) / (count + 1)


def test_a_mean_of_zero_gives_only_zero():
    tables = alias_tables(ON_OFF.by_symbol(np.array([[500.0]])), 0.0)
    assert +words_by_count(tables.entries[0, 0], tables.lowest[0, 0]) == {0: 2**64}


def test_tables_leave_out_only_negligible_tails():
    means = np.geomspace(1e-3, 1e9, 3000)
    low, high = np.array([count_range(mean) for mean in means]).T
    assert (stats.poisson.cdf(low - 1, means) + stats.poisson.sf(high, means)).max() < 2e-19
    assert (np.maximum.accumulate(high - low) < [columns_for(mean) for mean in means]).all()


@pytest.mark.parametrize(("scale", "base"), [(1, 2), (100, 2), (100, 4)])
def test_kernel_equals_its_plain_twin(scale, base):
    rng = np.random.default_rng(1)
    tables = alias_tables(Alphabet.uniform(base).by_symbol(scale * rng.uniform(0, 9, (3, 2))), 1.0)
    bits, key, start = rng.integers(0, base, 2502, np.uint8), np.uint64(2**63 + 5), 10**12
    counts = np.ones((2500, 2), np.uint16)
    add_table_counts(counts, bits, base, *tables, key, start)
    columns = tables.entries.shape[2]
    for (k, m), count in np.ndenumerate(counts):
        pattern = base**2 * bits[k] + base * bits[k + 1] + bits[k + 2]
        height, column = divmod(random_word(key, (start + k) * 2 + m), columns)
        threshold, alias = divmod(int(tables.entries[m, pattern, column]), columns)
        assert count == 1 + tables.lowest[m, pattern] + (column if height < threshold else alias)
