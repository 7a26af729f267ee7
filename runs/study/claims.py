"""A paper's claims, and the rules that turn replications into verdicts.

Each rule reads 95% intervals, paired by seed. An interval *supports* a direction if it lies wholly on that side of 0.
Whatever meets no line of its rule is `inconclusive`, and so is anything measured in fewer than two replications.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, TypeAlias

from d2demu.runs.study.intervals import Interval, Sample, gain_interval, mean_interval, paired_interval

Verdict: TypeAlias = Literal["reproduced", "trend only", "not reproduced", "inconclusive", "not tested"]
TOLERANCE = 0.1
"""How far a result may be from the paper's figure, as a share of that figure."""
LEAST_SHARE = 0.25
"""An effect of less than this share of the claimed one is no trend, however precisely it is measured."""
ORACLE = "oracle (true demand)"


@dataclass(frozen=True)
class Claim:
    """One row of the table of claims. Make it with a function of this module, which computes the verdict."""

    figure: str
    claim: str
    paper: str
    measured: str
    verdict: Verdict
    rests_on: str = ""
    """The parameters that the paper leaves open, as they were chosen."""
    interval: Interval | None = None
    """What the verdict was read from. For a ranking, its narrowest gap; for a trend, last minus first."""
    share: Interval | None = None
    """For a gain or a difference, the effect found over the effect claimed."""

    @property
    def share_text(self) -> str:
        """The `share` as a percentage with its interval, or nothing if the claim has none."""
        share = self.share
        if share is None or not math.isfinite(share.mean):
            return ""
        return f"{share.mean:,.0%}" + f" [{share.low:,.0%}, {share.high:,.0%}]" * math.isfinite(share.low)


def value(figure: str, claim: str, values: Sample, *, paper: float, unit: str = "", rests_on: str = "") -> Claim:
    """Judge "it is 42". A unit of "%" shows shares as percentages.

    Reproduced: the mean is within 10% of the paper's value, and the interval reaches no further than that 10% from
    the mean. Not reproduced: the whole interval is more than 10% away.
    Raises `ValueError` if `paper` is 0: use `bound`.
    """
    found = mean_interval(values)
    return Claim(figure, claim, _number(paper, unit), _text(found, unit), _near(found, paper), rests_on, found)


def gain(
    figure: str,
    claim: str,
    values: Sample,
    baseline: Sample,
    *,
    paper: float,
    or_more: bool = False,
    rests_on: str = "",
) -> Claim:
    """Judge "it is 12% above the baseline" (`paper=0.12`; a fall is negative), as the ratio of the means less 1.

    Reproduced: as for `value`. With `or_more`, only if the whole interval reaches the paper's figure.
    Trend only: the interval supports the paper's direction, and the mean is at least a quarter of its figure.
    Not reproduced: the whole interval is short of that quarter.
    Raises `ValueError` if `paper` is 0.
    """
    found = gain_interval(values, baseline)
    verdict, share = _by_size(found, paper, or_more=or_more)
    stated = _number(paper, "%", "+") + " or more" * or_more
    return Claim(figure, claim, stated, _text(found, "%", "+"), verdict, rests_on, found, share)


def difference(
    figure: str, claim: str, values: Sample, baseline: Sample, *, paper: float, unit: str = "", rests_on: str = ""
) -> Claim:
    """Judge "it is 5 s above the baseline" (`paper=5`; a fall is negative), by the rule of `gain`.

    Raises `ValueError` if `paper` is 0.
    """
    found = paired_interval(values, baseline)
    verdict, share = _by_size(found, paper)
    return Claim(figure, claim, _number(paper, unit, "+"), _text(found, unit, "+"), verdict, rests_on, found, share)


def ranking(figure: str, claim: str, samples: Mapping[str, Sample], *, unit: str = "", rests_on: str = "") -> Claim:
    """Judge "A > B > C". Give the samples in the paper's order, the highest first.

    Reproduced: each gap between neighbours is supported. Not reproduced: some gap, or that between first and last,
    has an interval with nothing above 0. Trend only: the means are in order, and first above last is supported.
    Raises `ValueError` if there are fewer than two samples.
    """
    gaps, ends = _steps(list(samples.values()))
    verdict: Verdict = "inconclusive"
    if all(gap.low > 0 for gap in gaps):
        verdict = "reproduced"
    elif any(gap.high <= 0 for gap in (*gaps, ends)):
        verdict = "not reproduced"
    elif ends.low > 0 and all(gap.mean > 0 for gap in gaps):
        verdict = "trend only"
    levels = ", ".join(f"{name} {_number(float(values.mean()), unit)}" for name, values in samples.items())
    measured = f"{levels}; gap{'s' * (len(gaps) > 1)} {', '.join(_text(gap, unit, '+') for gap in gaps)}"
    return Claim(figure, claim, " > ".join(samples), measured, verdict, rests_on, min(gaps, key=lambda gap: gap.mean))


def trend(
    figure: str,
    claim: str,
    samples: Sequence[Sample],
    direction: Literal["rises", "falls"],
    *,
    unit: str = "",
    rests_on: str = "",
) -> Claim:
    """Judge "it rises with x", from a sample for each x in rising order, as `curve` gives them.

    Reproduced: the change from first to last is supported, and no step's mean goes the other way. Trend only: that
    change is supported, but some step goes the other way. Not reproduced: its interval has nothing in that direction.
    Raises `ValueError` if there are fewer than two samples.
    """
    steps, ends = _steps({"rises": samples[::-1], "falls": samples}[direction])
    verdict: Verdict = "not reproduced" if ends.high <= 0 else "inconclusive"
    if ends.low > 0:
        verdict = "reproduced" if all(step.mean >= 0 for step in steps) else "trend only"
    change = paired_interval(samples[-1], samples[0])
    first, last = (_number(float(samples[end].mean()), unit) for end in (0, -1))
    measured = f"{first} to {last}; change {_text(change, unit, '+')}"
    if against := sum(step.mean < 0 for step in steps):
        measured += f"; {against} of {len(steps)} steps go the other way"
    return Claim(figure, claim, direction, measured, verdict, rests_on, change)


def bound(
    figure: str,
    claim: str,
    values: Sample,
    *,
    at_least: float = -math.inf,
    at_most: float = math.inf,
    unit: str = "",
    rests_on: str = "",
) -> Claim:
    """Judge "it is above 40%", "under 4" or "between". There is no tolerance.

    Reproduced: the whole interval keeps the bounds. Not reproduced: the whole interval breaks one.
    Raises `ValueError` if neither bound is given, or `at_least` is above `at_most`.
    """
    limits = {"at least": at_least, "at most": at_most}
    stated = " and ".join(f"{words} {_number(limit, unit)}" for words, limit in limits.items() if math.isfinite(limit))
    if not stated or at_least > at_most:
        raise ValueError(f'the claim "{claim}" needs at_least, at_most or both, in that order')
    found = mean_interval(values)
    verdict: Verdict = "inconclusive"
    if at_least <= found.low and found.high <= at_most:
        verdict = "reproduced"
    elif found.high < at_least or found.low > at_most:
        verdict = "not reproduced"
    return Claim(figure, claim, stated, _text(found, unit), verdict, rests_on, found)


def not_tested(figure: str, claim: str, *, paper: str, why: str) -> Claim:
    """Return a claim that the study does not measure, with the reason in place of a measurement."""
    return Claim(figure, claim, paper, why, "not tested")


def on_true_demand(claims: Iterable[Claim]) -> list[Claim]:
    """Return the claims, each labelled in `rests_on` as the result of a scheme that was told the true demand."""
    return [replace(claim, rests_on="; ".join(filter(None, (ORACLE, claim.rests_on)))) for claim in claims]


def _near(found: Interval, paper: float) -> Verdict:
    if not paper:
        raise ValueError("nothing is within 10% of 0: state this claim with bound()")
    slack = TOLERANCE * abs(paper)
    if abs(found.mean - paper) <= slack and (found.high - found.low) / 2 <= slack:
        return "reproduced"
    return "not reproduced" if found.high < paper - slack or found.low > paper + slack else "inconclusive"


def _by_size(found: Interval, paper: float, *, or_more: bool = False) -> tuple[Verdict, Interval]:
    """Return the verdict on a claimed effect, and the share of it that was found."""
    near = _near(found, paper) == "reproduced"
    low, high = (found.low, found.high) if paper > 0 else (found.high, found.low)
    share = Interval(found.mean / paper, low / paper, high / paper, found.n)
    if share.low >= 1 if or_more else near:
        return "reproduced", share
    if share.low > 0 and share.mean >= LEAST_SHARE:
        return "trend only", share
    return "not reproduced" if share.high < LEAST_SHARE else "inconclusive", share


def _steps(falling: Sequence[Sample]) -> tuple[list[Interval], Interval]:
    if len(falling) < 2:
        raise ValueError("a ranking or a trend needs at least two samples")
    return [paired_interval(*pair) for pair in pairwise(falling)], paired_interval(falling[0], falling[-1])


def _number(number: float, unit: str, sign: str = "") -> str:
    if math.isnan(number):
        return "no value"
    return f"{100 * number:{sign}.3g}%" if unit == "%" and abs(number) < 9.99 else _plain(number, unit, sign)


def _plain(number: float, unit: str, sign: str) -> str:
    if unit == "%":
        return f"{100 * number:{sign},.0f}%"
    return (f"{number:{sign},.0f}" if 1e3 <= abs(number) < 1e5 else f"{number:{sign}.4g}") + f" {unit}".rstrip()


def _text(found: Interval, unit: str, sign: str = "") -> str:
    if math.isnan(found.low):
        return f"{_number(found.mean, unit, sign)} (no interval; n = {found.n})"
    low, high = (_number(end, unit if unit == "%" else "", sign) for end in (found.low, found.high))
    return f"{_number(found.mean, unit, sign)} [{low}, {high}]"
