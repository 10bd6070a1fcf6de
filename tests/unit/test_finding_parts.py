"""The verdict's measuring tools, on signals whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from droopnet._results.verdict.excursions import Excursions
from droopnet._results.verdict.tone import strongest_tone


@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(1, 9), st.integers(0, 5))
def test_excursions_agree_with_a_plain_loop_however_the_chunks_fall(seed, rows, chunks, delay):
    t, depth = np.arange(rows) + 10.0, np.random.default_rng(seed).normal(0.4, 1, (rows, 3))
    stays = Excursions(SimpleNamespace(spacing=1.0, last_event=lambda t: 0 * t), 3, delay, 0.0)
    for part in filter(len, np.array_split(np.arange(rows), chunks)):
        stays.add(t[part], depth[part])
    expected = []
    for element, values in enumerate(depth.T):
        runs = [[]]
        for row, value in enumerate(values):
            runs[-1].append(row) if value > 1e-6 else runs.append([])
        if runs := [run for run in runs if run and (len(run) >= delay or run[-1] == rows - 1)]:
            stop = None if runs[-1][-1] == rows - 1 else t[runs[-1][-1] + 1]
            expected.append((element, t[runs[0][0]], stop, len(runs), max(values[run].max() for run in runs)))
    assert list(stays.finish()) == expected


@pytest.mark.parametrize("frequency", [1.5, 7, 50, 380, 500])
@pytest.mark.parametrize("rate", [-1, 0, 0.15, 1, 2])
def test_a_tone_on_a_ramp_grows_if_its_eigenvalue_says_so(frequency, rate):
    t = np.arange(4000) * 1e-3
    tone = strongest_tone(t, 1e-4 * np.exp(rate * t) * np.cos(2 * np.pi * frequency * t + 1) + 0.1 * t)
    assert tone.frequency == pytest.approx(frequency, abs=0.2)
    assert (tone.exponential_from() is not None) == (rate > 0)


@pytest.mark.parametrize("poles", [[0], [0.99], [1], [0.995 * np.exp(0.3j), 0.995 * np.exp(-0.3j)]], ids=str)
def test_noise_of_any_colour_does_not_grow(poles):
    t, random = np.arange(2000) * 1e-3, np.random.default_rng(1)
    for _ in range(60):
        tone = strongest_tone(t, lfilter([1], np.poly(poles).real, random.normal(size=len(t))))
        assert tone is None or tone.exponential_from() is None
