"""The models that a search may try next, as far as their dynamics go. None is yet refined."""

import math
from collections.abc import Iterator

import numpy as np

from rls_ident.fitting import optimise, score
from rls_ident.fitting.dataset import Dataset
from rls_ident.fitting.interface import Request
from rls_ident.fitting.prediction import Prediction, cheapest
from rls_ident.models.effects import IN_DYNAMICS
from rls_ident.models.polynomial import Polynomial, has_negative_pole, poles, radius, taps
from rls_ident.models.readouts import SHORTEST_RECORD

# A wandering load is followed over one of these times the plant's own lag. Quicker would hide that.
LOAD_LAGS = (100.0, 25.0, 6.0, 1.5)


def start(
    request: Request, data: Dataset, shape: Polynomial, lag: float | None = None
) -> Prediction:
    """Return a rough fit of a shape, with its effects as they are. `lag` is a likely slowest one.

    Behind a fixed prefilter the fit is linear, and has one minimum (Steiglitz and McBride, 1965).
    Of several prefilters, one is always near enough to the plant's own.
    """
    lags = [0.01]
    if shape.family != "arx" and shape.na and data.moving:
        any_lag = [4.0 * 5**k for k in range(6) if 4 * 5**k < len(data.rows) / 2]
        lags += any_lag if lag is None else [lag / 4, lag]
    # Friction and backlash need a plant to act on, and so come last.
    on_command = {t: size for t, size in shape.effects.items() if t.effect not in IN_DYNAMICS}
    trials = []
    for tau in lags:
        prefilter = np.atleast_1d(np.poly(np.full(min(shape.na, 2), math.exp(-1 / tau))))[1:]
        model = shape.but(family="armax", nc=len(prefilter), drift=0.0, integrates=False)
        theta = np.zeros(model.size)
        theta[: model.nc] = theta[model.c] = prefilter
        theta[model.inputs.stop : model.c.start] = (1 + prefilter.sum()) * data.centre
        model = model.but(theta=theta, effects=on_command)
        for k in data.moving * min(len(data.moving), 2):  # each delay bears on the others
            model = _at_best_delay(request, Prediction(data, model), k)
        model = model.but(effects=shape.effects).with_noise(shape.family, shape.nc)
        trials.append(Prediction(data, optimise.stabilised(model, data.count)))
    return cheapest(trials)


def like(shape: Polynomial, model: Polynomial) -> Polynomial:
    """Return a shape with a model's effects, delays and kind of noise model."""
    position = model.position and shape.na > 1
    shape = shape.with_noise("oe") if model.family == "oe" else shape
    return shape.but(effects=model.effects, delays=model.delays, position=position)


def padded(data: Dataset, model: Polynomial, shape: Polynomial) -> Iterator[Prediction]:
    """Yield the same plant in a larger shape, with the spare coefficients at 0, if it fits in."""
    shape = like(shape, model).with_noise(model.family, max(model.nc, shape.nc))
    shape = shape.but(delays=tuple(np.floor(model.delays).tolist()), fractional=False, zeros=True)
    parts = [(model.a, shape.na)]
    for k, delay in enumerate(model.delays):
        weights = [weight for _, weight in taps(delay)]
        parts.append((np.convolve(model.theta[model.b(k)], weights), shape.nb[k]))
    parts += [(model.theta[model.inputs.stop :], shape.size - shape.inputs.stop)]
    if all(len(part) <= size for part, size in parts) and not (model.others or shape.others):
        theta = np.concatenate([np.pad(part, (0, size - len(part))) for part, size in parts])
        yield Prediction(data, shape.but(theta=theta, drift=model.drift))


def _at_best_delay(request: Request, fit: Prediction, index: int) -> Polynomial:
    low = high = fit.model.delays[index]
    if request.free[index]:
        low, high = 0, optimise.searchable(fit.data, request.longest)
    return optimise.best_delay(fit, index, low, high) if fit.finite and low >= 0 else fit.model


def other_delays(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """Yield the model at each input's best delay, where no small step would lead there."""
    near = 1 + fit.model.fractional * fit.lag / 4
    for k in fit.data.moving:
        if request.free[k]:
            model = _at_best_delay(request, fit, k)
            if abs(model.delays[k] - fit.model.delays[k]) >= near:
                yield Prediction(fit.data, model)


def other_loads(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """Yield the model with its offset following a load at the best pace, if that helps."""
    model = fit.model
    if not (request.robust and request.loads and model.offset and model.family != "arx"):
        return
    # An integrator's own lag is endless, so its predictor's is taken.
    predictor = 0.0 if fit.settles else 1 / (1 - min(radius(model.noise), optimise.NOISE_RADIUS))
    memory = max(fit.lag, predictor, 8.0)
    times = [n * memory for n in LOAD_LAGS if n * memory < max(fit.data.count, 10 * memory)]
    drifts = [1 / time for time in times if not 0.5 < model.drift * time < 2]
    trial = cheapest([fit, *(Prediction(fit.data, model.but(drift=x)) for x in drifts)])
    if trial.cost < fit.cost - score.PARAMETER_COST * fit.variance:
        yield trial


def richer_dynamics(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """Yield the next order, and the present one with each of its restrictions lifted."""
    model, data = fit.model, fit.data
    if model.integrates:
        yield Prediction(data, model.but(integrates=False))
    higher = [shape for shape in request.shapes if shape.na == model.na + 1]
    if not (higher or max(model.nb) > 1) or not score.significant(fit, score.other_dynamics(fit)):
        return
    for shape in higher:
        yield (trial := start(request, data, like(shape, model), fit.lag))
        if not shape.zeros:  # a zero can hide from a plant that has none
            yield Prediction(data, trial.model.but(zeros=True))
    if max(model.nb) > 1 and model.na and request.robust and any(request.free):
        yield Prediction(data, model.but(zeros=True, fractional=True))


def plainer_dynamics(request: Request, fit: Prediction, orders: bool) -> Iterator[Prediction]:
    """Yield the model with one freedom fewer; with `orders`, also of the order below."""
    model, data = fit.model, fit.data
    if model.drift:
        yield Prediction(data, model.but(drift=0.0))
    if model.fractional and has_negative_pole(model.a) and not data.fixed >= {*data.moving}:
        # A negative pole all but cancels the zero that a delay between two samples brings.
        whole = tuple(float(math.floor(delay)) for delay in model.delays)
        yield Prediction(data, model.but(delays=whole, fractional=False))
    if request.robust and model.na and not (model.integrates or model.others):
        yield from _as_integrator(fit)
    for shape in request.shapes[::-1]:
        plainer = shape.na == model.na - 1 or (shape.na == model.na and model.zeros > shape.zeros)
        if orders and plainer:
            # A wandering load can pass for a slow pole, with a zero beside it.
            lag = fit.lag if fit.lag < data.count / 20 else None
            trial = start(request, data, like(shape, model), lag)
            yield next(other_loads(request, trial), trial) if trial.finite else trial


def _as_integrator(fit: Prediction) -> Iterator[Prediction]:
    """Yield the model with a pole held at 1, if one is far slower than the rest and the record."""
    model, count, roots = fit.model, fit.data.count, poles(fit.model.a)
    nearest = np.abs(roots - 1).argmin()
    others = np.abs(np.delete(roots, nearest) - 1).min(initial=1.0)
    slow = abs(roots[nearest] - 1) < min(8 / count, others / 20)
    if slow and count > SHORTEST_RECORD and not roots[nearest].imag:
        theta, roots[nearest] = model.theta.copy(), 1.0
        theta[: model.na] = np.poly(roots)[1:].real
        if model.offset:  # the output's level no longer pulls on it
            theta[model.inputs.stop] -= (1 + model.a.sum()) * fit.data.centre
        yield Prediction(fit.data, model.but(theta=theta, integrates=True))
