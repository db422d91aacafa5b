"""Span arithmetic against plain masks."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_icar._utils import spans as sp

N = 40
SPANS = st.lists(st.lists(st.integers(0, N), min_size=2, max_size=2), max_size=6).map(
    lambda rows: np.sort(np.array(rows, int).reshape(-1, 2))
)


def mask(spans):
    result = np.zeros(N, bool)
    for start, stop in spans:
        result[start:stop] = True
    return result


@settings(max_examples=200)
@given(SPANS, SPANS, st.integers(1, N - 1))
def test_spans_agree_with_masks(a, b, join):
    runs, stretches = np.array([[0, join], [join, N]]), sp.mask_to_spans(mask(b))
    assert (sp.spans_to_mask(a, N) == mask(a)).all()
    assert (mask(sp.merge(a)[0]) == mask(a)).all()
    assert (mask(sp.intersect(a, stretches)) == mask(a) & mask(b)).all()
    assert (mask(sp.gaps(a, stretches)) == ~mask(a) & mask(b)).all()
    assert sp.within(sp.cover(a, runs), runs).all()
    assert np.array_equal(sp.cover(a, runs), sp.split_mask(mask(a), runs))
    assert np.array_equal(sp.gaps(a, runs), sp.split_mask(~mask(a), runs))
    a = a[a[:, 1] > a[:, 0]]
    assert sp.overlaps(a, b).tolist() == [mask(b)[i:j].any() for i, j in a]
    assert sp.within(a, stretches).tolist() == [mask(b)[i:j].all() for i, j in a]
