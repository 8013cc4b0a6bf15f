"""Choose the delays, the noise model and the order that a record supports."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rls_ident.arrays import Array
from rls_ident.estimation.batch import delays, residuals
from rls_ident.estimation.batch.fit import Fit, free_run, recast, refine
from rls_ident.estimation.batch.shape import Shape, radius

# Time constants, in samples, of the prefilters that the search starts from. With the filter held,
# the fit is linear and has one minimum; one of these is always near enough to the plant's.
PREFILTERS = (0.01, 4.0, 20.0, 100.0)
# A new structure must lower χ² by this much to replace one that has been trusted.
HYSTERESIS = 16.0
# A higher order must also lower the squared error by this share, or it is not worth its terms.
WORTHWHILE = 0.03
# An output-error model has to forget its start this many times over within the record.
SETTLINGS = 2.0
# Two fits of one plant disagree when χ² tells them apart by two standard deviations.
DISAGREEMENT = 4.0
# From this many samples on, errors that look adequate make it needless to try a higher order.
TESTABLE = 1000


class Request(NamedTuple):
    """What the user fixed, and what is left to the search."""

    shapes: tuple[Shape, ...]  # one per order to try, ascending; the family may be "auto"
    free: tuple[bool, ...]  # per input: search the delay
    longest: int


class Search:
    """The best fit of each order that had to be tried, and the one chosen.

    A `trusted` incumbent is start enough for its own order, which saves most of the work.
    """

    def __init__(self, request: Request, incumbent: Fit, trusted: bool = False) -> None:
        record, self._trusted = incumbent.record, trusted
        self._record, self._request, self._incumbent = record, request, incumbent
        self.tried: list[Fit] = []
        self.best, lowest = self._fit_order(request.shapes[0])
        for shape in request.shapes[1:]:
            testable = trusted or record.count > TESTABLE
            if not record.moving.any() or (testable and residuals.is_adequate(self.best)):
                break
            fit, families = self._fit_order(shape)
            if is_better(families[self.best.shape.family], self.best):
                self.best = fit
        first = self.tried[0]
        # If the lowest order is too simple, a richer model can say which family suffers less.
        too_simple = self.best is not first and first is lowest.get("armax") and "oe" in lowest
        if too_simple and settles(self.best) and settles(lowest["oe"]):
            self.tried[0] = _nearest(lowest.values(), self.best)

    def _fit_order(self, shape: Shape) -> tuple[Fit, dict[str, Fit]]:
        starts = list(self._starts(shape))
        families: dict[str, Fit] = {}
        for family in ("oe", "armax") if shape.family == "auto" else (shape.family,):
            trials = [recast(start, family, shape.nc) for start in (*starts, *families.values())]
            families[family] = self._climb(min(trials, key=_cost))
        fit = families.get(shape.family)
        if fit is None:
            second = recast(families["armax"], "oe", 0)
            if second.cost < families["oe"].cost:
                families["oe"] = self._climb(second)
            fit = _choose_family(families["oe"], families["armax"])
        self.tried.append(fit)
        return fit, families

    def _climb(self, fit: Fit) -> Fit:
        return delays.climb(fit, self._request.free, self._request.longest)

    def _starts(self, shape: Shape) -> Iterator[Fit]:
        """Yield rough fits, each at the best delays that a linear fit behind a prefilter finds."""
        known: Fit | None = self._incumbent
        if known is not None and (known.shape.na, known.shape.nb) == (shape.na, shape.nb):
            pairs = zip(self._request.free, known.shape.nk, shape.nk, strict=True)
            shape = shape._replace(nk=tuple(old if free else given for free, old, given in pairs))
            yield Fit(self._record, known.shape._replace(nk=shape.nk), known.theta)
            if self._trusted:
                return
        else:
            known = None
        linear = shape.family == "arx" or not shape.na or not self._record.moving.any()
        for tau in PREFILTERS[:1] if linear else PREFILTERS:
            if tau < len(self._record.y):
                yield self._scan(shape, np.full(min(shape.na, 2), np.exp(-1 / tau)), known)

    def _scan(self, shape: Shape, roots: Array, known: Fit | None) -> Fit:
        prefilter = np.atleast_1d(np.poly(roots))[1:]
        shape = shape._replace(family="armax", nc=len(prefilter))
        theta = np.zeros(shape.size)
        if known is not None:  # an input that rests in this record keeps its b
            theta[shape.inputs] = known.theta[shape.inputs]
        theta[: shape.nc] = theta[shape.c] = prefilter
        fit, (_, free, longest) = Fit(self._record, shape, theta), self._request
        for index in np.flatnonzero(self._record.moving).tolist():
            nk = fit.shape.nk[index]
            options = delays.candidates(nk, longest, longest) if free[index] else np.array([nk])
            found = delays.profile(fit, index, options, hold_noise=True)
            fit = min(fit, delays.best_of(fit, index, found), key=_cost)
        return fit


def _cost(fit: Fit) -> float:
    return fit.cost


def _choose_family(oe: Fit, armax: Fit) -> Fit:
    """Prefer ARMAX where it is right, and output error where no model of this order is.

    ARMAX is free of bias under sensor noise, process noise and feedback, but a model that is too
    simple for the plant spends itself on the next sample. Output error then still gets the gain
    and the slow dynamics, as long as the plant is stable and the loop is open.
    """
    record = oe.record
    if not np.isfinite(armax.cost):
        return oe
    if not settles(oe) or residuals.has_feedback(armax):
        return armax
    if record.count * np.log(oe.cost / armax.cost) < residuals.chance_limit(armax.shape.nc):
        return oe
    explains = oe.variance < record.variance / 2
    differ = evidence(oe, free_run(armax)) > DISAGREEMENT
    return oe if explains and differ and not residuals.is_adequate(armax) else armax


def _nearest(fits: Iterable[Fit], target: Fit) -> Fit:
    wanted = free_run(target).prediction
    runs = {fit: run for fit in fits if np.isfinite((run := free_run(fit)).cost)}
    return min(runs, key=lambda fit: target.record.spread(runs[fit].prediction - wanted))


def settles(fit: Fit) -> bool:
    """Say whether a plant is stable, and fast enough for a free run over the record to tell."""
    return (1 - radius(fit.theta[: fit.shape.na])) * fit.record.count > SETTLINGS


def evidence(better: Fit, worse: Fit) -> float:
    """Return the fall in χ² from one fit to another."""
    if not better.cost < worse.cost:
        return 0.0
    return (worse.cost - better.cost) / (better.variance * residuals.inflation_of(better))


def is_better(richer: Fit, simpler: Fit) -> bool:
    """Say whether a richer model gains more than chance, and enough to matter."""
    terms = max(richer.shape.size - simpler.shape.size, 1)
    worthwhile = richer.cost < (1 - WORTHWHILE) * simpler.cost
    return worthwhile and evidence(richer, simpler) > residuals.chance_limit(terms)


def with_hysteresis(found: Fit, incumbent: Fit) -> Fit:
    """Keep the incumbent's delays and order unless the evidence against them is strong."""
    if found.shape.same_plant(incumbent.shape):
        return found
    kept = refine(recast(incumbent, found.shape.family, incumbent.shape.nc or incumbent.shape.na))
    if found.shape.na < kept.shape.na:
        return kept if evidence(kept, found) > HYSTERESIS else found
    return found if evidence(found, kept) > HYSTERESIS else kept
