"""The sentences that say why a fit should not be taken at its word."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...numerics import Array
from .goodness import Baseline, Check
from .problem import Problem, Tally, Trial
from .profiles import Reach
from .search import Summit
from .terms import FLOOR, CountSeries, Term, Wave

# Not knowing the other parameters multiplies the variance of one that is tied to them by this.
_TIED = 100.0
# Maxima that differ by less log-likelihood are equally good.
SAME_HEIGHT = 0.5
_IMPOSSIBLE = 100 * FLOOR
# Beyond this share of noise, simulated intervals held the truth under 90% of the time.
_MUCH_NOISE = 0.25


def _joined(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def _described(problem: Problem, values: Array) -> str:
    return ", ".join(f"{name} = {at:.4g}" for name, at in zip(problem.names, values, strict=True))


def _tied(problem: Problem, best: Trial, jacobian: Array, inverse: Array) -> list[int]:
    """The parameters of which the data fix only a combination."""
    errors = np.sqrt(np.diag(inverse))
    tied = errors**2 * np.sum(jacobian**2, axis=0) > _TIED
    loose = tied & (4 * errors > np.minimum(problem.lengths, 2 * np.abs(best.values)))
    partners = np.abs(inverse / np.outer(errors, errors))[loose] > 0.5
    found = np.flatnonzero(tied & partners.any(axis=0)).tolist()
    return found if len(found) > 1 else []


def about_parameters(
    problem: Problem,
    best: Trial,
    jacobian: Array,
    inverse: Array,
    reaches: Sequence[tuple[Reach, Reach]],
) -> Iterator[str]:
    if tied := _tied(problem, best, jacobian, inverse):
        yield (
            f"The data do not determine {_joined([problem.names[at] for at in tied])} separately, "
            "only a combination of them, such as their product. Fix one of them, or add data of "
            "another kind."
        )
    steps = problem.steps(best.values)
    for index, (name, (low, high)) in enumerate(zip(problem.names, reaches, strict=True)):
        value, stopped = best.values[index], [end.set_by != "data" for end in (low, high)]
        endless = problem.unbounded[:, index] & [end.set_by == "bound" for end in (low, high)]
        if all(stopped) or endless.any():
            if index not in tied:
                yield (
                    f"The data do not determine {name}: values as far apart as {low.end:.4g} and "
                    f"{high.end:.4g} fit about equally well, and the search went no further. "
                    "Fix it, or add data that depend on it."
                )
            if all(stopped):
                continue
        for end, key, word in ((low, "min", "lower"), (high, "max", "upper")):
            at_bound = end.set_by == "bound" and abs(value - end.end) <= 1e-3 * steps[index]
            if at_bound and getattr(problem.free[index], key) is not None:
                yield (
                    f"{name} is at its {word} bound, {end.end:g}, so the best value may lie "
                    f"beyond. Change its {key} if that makes sense. Otherwise the model may not "
                    "suit the data."
                )
            elif end.set_by == "validity" and abs(value - end.end) <= steps[index]:
                yield (
                    f"{name} is at the {word} bound of where the model can be solved, "
                    f"{end.end:.4g}. Give it a {key} there, which also helps the search."
                )


def about_starts(
    problem: Problem, best: Summit, summits: Sequence[Summit], reaches: Array
) -> Iterator[str]:
    """`reaches` are how far from the best values each parameter is still at the same maximum."""
    others = [
        each
        for each in summits
        if (np.abs(each.trial.values - best.trial.values) > reaches).any()
        or each.height < best.height - 4 * SAME_HEIGHT
    ]
    if others:
        rival = max(others, key=lambda each: each.height)
        gap = best.height - rival.height
        how = "fits as well" if gap < SAME_HEIGHT else f"has a log-likelihood {gap:,.1f} lower"
        yield (
            f"The starts disagree: {len(others)} of {len(summits)} ended elsewhere. The best of "
            f"those, {_described(problem, rival.trial.values)}, {how}. Use more starts, or narrow "
            "the ranges."
        )
    if best.promise > SAME_HEIGHT:
        yield (
            "The search ended before it reached a maximum. The likelihood may be rough there, or "
            "the model may be invalid just beyond. Start from the fitted values, or narrow the "
            "ranges."
        )


def about_failures(tally: Tally) -> str:
    return (
        f"The model was invalid or its run stopped at {tally.failures:,} of {tally.solves:,} trial "
        f"points, which the search avoided. The first: {tally.cause}"
    )


def about_small_samples(problem: Problem, bias: Array, covariance: Array) -> list[str]:
    """`bias` is what the noise in the places' initial samples did to the estimates."""
    return [
        f"The places start from small samples, whose noise makes {name} about {abs(own):.2g} too "
        f"{'high' if own > 0 else 'low'}. Its interval is stretched by that, which is only a rough "
        "allowance. Join some places, or give the initial densities as a formula."
        for name, own, variance in zip(problem.names, bias, np.diag(covariance), strict=True)
        if own**2 > variance
    ]


def about_noise(problem: Problem, shares: Array) -> list[str]:
    """`shares` of the information on each parameter are only the noise of the places' samples."""
    return [
        f"The places start from small samples, and about {share:.0%} of what the data seem to say "
        f"of {name} is their noise. The fit allows for that, but only roughly when it is so much, "
        "so the interval may miss. Join some places, or give the initial densities as a formula."
        for name, share in zip(problem.names, shares, strict=True)
        if share > _MUCH_NOISE
    ]


def about_impossible(problem: Problem, best: Trial) -> Iterator[str]:
    for term, predicted in zip(problem.terms, best.predicted, strict=True):
        nothing = predicted < np.log(_IMPOSSIBLE)
        if isinstance(term, Wave) and len(cells := np.flatnonzero(nothing & (term.rows > 0))):
            domain = problem.model.domains[problem.model.index(term.subsystem)]
            low, high = term.cells.ends(domain)[cells[0] :][:2]
            yield (
                f"{term.name}: the model gives no probability to {term.rows[cells].sum():,.0f} of "
                f"the answers, the first between {low:.4g} and {high:.4g}. They may distort the "
                "fit. Add noise to a rule, widen the initial density, give wider edges, or leave "
                "them out if they are mistakes."
            )
        elif isinstance(term, CountSeries) and len(at := term.times[nothing & (term.values > 0)]):
            yield (
                f"{term.name}: the model gives no probability to the count at t = {at[0]:g}, where "
                "it expects none. Add a small background to the quantity, or use normal noise."
            )


def about_misfit(
    failed: Mapping[Term, Check], dispersions: Mapping[Term, float], baselines: Sequence[Baseline]
) -> Iterator[str]:
    waves = [check for term, check in failed.items() if isinstance(term, Wave)]
    if waves:
        worst = max(waves, key=lambda check: float(check.residuals @ check.residuals))
        at = int(np.abs(worst.residuals).argmax())
        more = f", and to {len(waves) - 1} more of the waves" * (len(waves) > 1)
        yield (
            f"The model fits badly to the {worst.name[0].lower()}{worst.name[1:]} "
            f"(p = {worst.p_value:.1g}){more}. Between {worst.at[at]:.4g} and "
            f"{worst.at[at + 1]:.4g} it expects {worst.expected[at]:.1%} of the answers, and there "
            f"are {worst.observed[at]:.1%}. The intervals assume that the model is right."
        )
    for term, check in failed.items():
        if term in dispersions:
            yield (
                f"{term.name}: the model fits badly, or the noise is not Poisson's. The counts "
                f"vary {dispersions[term]:.3g} times as much as that allows, and the intervals "
                "are widened for it."
            )
        elif not isinstance(term, Wave):
            yield (
                f"{term.name}: the model fits badly, or the errors are not independent. It stays "
                f"above or below the data for long runs (p = {check.p_value:.1g}), so the "
                "intervals are too narrow."
            )
    for baseline in baselines:
        if baseline.worse:
            verb = "predicts it" if baseline.held_out else "fits it"
            yield (
                f'{baseline.name}: the model {verb} worse than "nothing changes" does, by '
                f"{-baseline.gain:,.1f} in log-likelihood."
            )
