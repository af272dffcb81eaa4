"""Intervals and their rounding."""

from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from coflowbench.core.interval import Interval, interval_text, outward, ratio


@given(st.fractions(0, 10**20))
def test_intervals_round_outward(value):
    lower, upper = outward(value, False), outward(value, True)
    assert Fraction(str(lower)) <= value <= Fraction(str(upper))
    low, high = interval_text(Interval(value, value + Fraction(1, 10**9))).strip("[]").split(", ")
    assert Fraction(low) <= value < Fraction(high)


def test_a_ratio_of_intervals():
    assert ratio(Interval(Fraction(6), Fraction(8)), Interval(Fraction(2), Fraction(3))) == Interval(2, 4)
    assert ratio(Interval(Fraction(0), Fraction(0)), Interval(Fraction(0), Fraction(0))).exact == 1
    assert ratio(Interval(Fraction(6), Fraction(8)), Interval()) == Interval()
