"""Fit and audit one black-box output over the window."""

from collections.abc import Iterator

import numpy as np

from rls_ident.arrays import Array
from rls_ident.engine.evidence import drive_of
from rls_ident.engine.history import History, Window
from rls_ident.engine.settings import AUTO_ORDERS, is_searchable
from rls_ident.estimation.batch import delays, residuals, search, spikes
from rls_ident.estimation.batch.fit import Fit, recast, refine, solve_normal, stabilised
from rls_ident.estimation.batch.record import Prior, Record
from rls_ident.estimation.batch.search import Request, Search
from rls_ident.estimation.batch.shape import Shape, radius
from rls_ident.estimation.tracking import SUSPECT
from rls_ident.model import trust
from rls_ident.model.readouts import Plant

# Spikes and the fit depend on each other; this many rounds settle both.
SPIKE_ROUNDS = 3


def record_of(history: History, window: Window, index: int, shape: Shape) -> Record | None:
    """Return an output's record with its known spikes masked, or None if it is too short to fit."""
    data, rows = history.data[: history.length], window.rows
    y, weight = data[rows, history.target.start + index], window.weight
    others = np.delete(data[:, history.clean], index, axis=1)[:, : shape.others]
    if shape.others:
        unknown = np.cumsum(~np.isfinite(others).all(axis=1))
        weight = weight * (
            unknown[np.maximum(rows - 1, 0)] == unknown[np.maximum(rows - shape.na - 1, 0)]
        )
    known = data[rows, history.spike.start + index] >= SUSPECT
    if np.count_nonzero(weight[np.isfinite(y) & ~known]) < shape.size + shape.order + 8:
        return None
    commands = data[:, history.held], data[:, history.applied]
    places = rows, window.origin
    record = Record(
        y, weight, window.starts, *commands, np.nan_to_num(others), *places, shape.offset
    )
    record.mask(known)
    return record


def fit_at(record: Record, shape: Shape, theta: Array) -> Fit:
    """Return the fit of a raw θ."""
    return Fit(record, shape, stabilised(shape, record.centred(shape, theta)))


def fit_share(fit: Fit) -> float:
    """Return 100 (1 − ‖y − ŷ‖ / ‖y − mean y‖)."""
    record = fit.record
    return float(100 * (1 - np.sqrt(np.float64(fit.cost) / (record.count * record.variance))))


def free_run(fit: Fit) -> Fit:
    """Return the fit of the same plant, with no measurement fed back."""
    return Fit(fit.record, fit.shape._replace(family="oe", nc=0), fit.theta[: fit.shape.c.start])


class Study:
    """The best model that the user's settings allow, and the rivals that would show it wrong."""

    def __init__(self, record: Record, request: Request, reject_spikes: bool) -> None:
        self._record, self._request, self._reject = record, request, reject_spikes
        self._reference: Search | None = None
        if reject_spikes:
            record.mask(record.spikes | spikes.gross(record.y, record.present))

    def best(self, incumbent: Fit | None, sticky: bool, prior: Prior | None) -> Fit:
        """Search. With `sticky`, the incumbent's structure yields only to strong evidence."""
        record, request = self._record, self._request
        if sticky and incumbent is not None:
            incumbent = self._despiked(incumbent)
        reference = _open_request(request)
        if reference is not None:
            self._reference = Search(record, reference, incumbent)
        record.prior = prior
        fit = self._among_tried() if prior is None else None
        if fit is None:
            fit = Search(record, request, incumbent).best
        if sticky and incumbent is not None:
            fit = search.with_hysteresis(fit, incumbent)
        return self._despiked(fit)

    def _among_tried(self) -> Fit | None:
        """Return the open search's result if it happens to be what was asked for."""
        request, asked = self._request, self._request.shapes[0]
        if self._reference is None or not is_searchable(asked):
            return None
        fit = self._reference.best if len(request.shapes) > 1 else self._reference.tried[0]
        pairs = zip(request.free, fit.shape.nk, asked.nk, strict=True)
        fits = any((s.na, s.nb) == (fit.shape.na, fit.shape.nb) for s in request.shapes)
        if not fits or not all(free or found == given for free, found, given in pairs):
            return None
        # A fixed noise model still takes the delays from the open search, which bias cannot move.
        return fit if asked.family == "auto" else refine(recast(fit, asked.family, self._nc(fit)))

    def _nc(self, fit: Fit) -> int:
        return next(shape.nc for shape in self._request.shapes if shape.na == fit.shape.na)

    def _despiked(self, fit: Fit) -> Fit:
        record = self._record
        for _ in range(SPIKE_ROUNDS if self._reject and np.isfinite(fit.cost) else 0):
            usual, before = record.spread(drive_of(fit)[0]), record.root
            judged = record.present & (record.weight > 0)
            found, discount = spikes.judge(fit.error, judged, fit.prediction, usual)
            record.mask(found | (record.spikes & ~judged), discount)
            if np.allclose(record.root, before, rtol=0.1):
                break
            fit = refine(Fit(record, fit.shape, fit.theta))
        return fit

    def audit(
        self, own: Fit, output: str, inputs: tuple[str, ...]
    ) -> tuple[trust.Audit, Array, bool]:
        """Judge the published model.

        Also return the covariance that doubt about the delays adds, and whether a fit of the same
        structure disagrees with it.
        """
        record, (_, free, longest) = self._record, self._request
        used = record.root > 0
        commands = [record.command(k, 1)[used] for k in range(len(inputs))]
        audit = trust.Audit(
            moves=[trust.moves(command) for command in commands],
            spreads=[float(command.std()) for command in commands],
            varies=bool(np.ptp(record.y[used]) > 0),
            noise=own.variance,
        )
        stds, doubt = delays.doubt(own, free, longest, residuals.inflation_of(own))
        audit.delay_stds = stds.tolist()
        settles = (1 - radius(own.theta[: own.shape.na])) * record.count > search.SETTLINGS
        if inputs and (settles or own.shape.others):
            audit.fit = fit_share(own if own.shape.others else free_run(own))
        for name, nk, is_free in zip(inputs, own.shape.nk, free, strict=True):
            if is_free and nk >= longest > 1 and len(inputs) == 1:
                audit.objections.append(trust.delay_objection(output, name))
        if self._reference is None:
            if abs(residuals.autocorrelation(own.error * record.root)) > trust.CORRELATION:
                audit.objections.append(trust.correlation_objection(output))
            return audit, doubt, False
        audit.compared = [_summary(fit) for fit in self._reference.tried]
        mine, stale = _plant(own), False
        for rival in self._rivals(own):
            if trust.disagrees(mine, other := _plant(rival), audit.spreads):
                audit.objections.append(trust.rival_objection(output, mine, other))
                stale = rival.shape == own.shape
                break
        return audit, doubt, stale

    def _rivals(self, own: Fit) -> Iterator[Fit]:
        """Yield the open search's fits that explain the record clearly better."""
        assert self._reference is not None
        for rival in dict.fromkeys([self._reference.best, self._reference.tried[0]]):
            rival = Fit(self._record, rival.shape, rival.theta)  # the spikes may have changed
            shape = own.shape._replace(family=rival.shape.family, nc=rival.shape.nc)
            theta = np.append(own.theta[: shape.c.start], rival.theta[rival.shape.c])
            if rival.shape.na < own.shape.na:
                rival, shape, theta = free_run(rival), *_free(own)
            if search.is_better(rival, Fit(self._record, shape, theta)):
                yield rival


def _free(fit: Fit) -> tuple[Shape, Array]:
    run = free_run(fit)
    return run.shape, run.theta


def _open_request(request: Request) -> Request | None:
    """Return the search that leaves everything open, from the requested order upwards."""
    asked = request.shapes[0]
    if not asked.nb or asked.others:
        return None
    shapes = [s._replace(family="auto", nc=s.na) for s in request.shapes if is_searchable(s)]
    last = shapes[-1].na if shapes else 0
    for na in AUTO_ORDERS[last : last + 1] if shapes else AUTO_ORDERS:
        nb = tuple(max(na, given) if shapes else na for given in asked.nb)
        shapes.append(asked._replace(family="auto", na=na, nb=nb, nc=na))
    longest = max(request.longest, *asked.nk)
    return Request(tuple(shapes), (True,) * len(asked.nb), longest)


def _plant(fit: Fit) -> Plant:
    weighted = fit.gradient * fit.record.root
    inverse = solve_normal(weighted @ weighted.T, np.eye(fit.shape.size))
    covariance = inverse * fit.variance * residuals.inflation_of(fit)
    return Plant([fit.shape], fit.theta, covariance, fit.record.count)


def _summary(fit: Fit) -> dict[str, object]:
    return {"na": fit.shape.na, "nk": list(fit.shape.nk), "fit": fit_share(free_run(fit))}
