"""The effects that a search may add, drop or rename next. None of the models is yet refined."""

import math
from collections.abc import Iterator

import numpy as np

from rls_ident.fitting import candidates, optimise, score
from rls_ident.fitting.interface import Request
from rls_ident.fitting.prediction import Prediction, cheapest
from rls_ident.fitting.score import PARAMETER_COST
from rls_ident.models.effects import EFFECTS, IN_DYNAMICS, reaches_zero
from rls_ident.models.effects.effect import Observed, Sizes
from rls_ident.models.polynomial import Polynomial, Term, radius
from rls_ident.models.readouts import Plant

# Of the effects that promise most, this many are fitted in each round.
SHORTLIST = 3
# An effect that lowers the cost by this share is kept on trial, to see what else then shows.
HOPEFUL = 0.2


def more_effects(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """Yield the effects whose change of the prediction best matches its errors."""
    best: dict[tuple[int, str], tuple[float, Prediction]] = {}
    least = math.sqrt(PARAMETER_COST * fit.variance)
    for k, name, model in _guesses(request, fit):
        trial = optimise.rebased(fit, model)
        if trial.finite:
            change = score.unexplained(fit, (fit.error - trial.error)[None])[0]
            match = change @ (fit.error * fit.root) / math.sqrt(change @ change or 1.0)
            if match > best.get((k, name), (least,))[0]:
                best[k, name] = match, trial
    for match, trial in sorted(best.values(), key=lambda pair: -pair[0])[:SHORTLIST]:
        hopeful = match**2 > HOPEFUL / 2 * fit.cost
        if hopeful or score.promise(fit, (fit.error - trial.error)[None])[0] > PARAMETER_COST:
            yield trial
    for k, name in best:
        if name == "rate_limit" and name not in fit.model.on(k) and request.shapes:
            yield _with_ramps(request, fit, k)


def exchanged(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """Yield each effect in the place of one that has the same steady state."""
    yield from _friction_or_dead_band(request, fit)
    yield from _friction_for_backlash(request, fit)


def _friction_for_backlash(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """A position that a spring or a servo holds against friction stops short, as if by play."""
    model, play = fit.model, fit.model.term("backlash")
    if not play or play in fit.data.fixed or model.term("friction") or not fit.settles:
        return
    model = _as_position(request, fit)
    gain = abs(Plant.exact(fit.model, fit.data.count).gain(play.input).value)
    if "friction" in request.effects and model.na > 1 and gain > 0:
        effects = {term: size for term, size in model.effects.items() if term != play}
        effects[Term(play.input, "friction", "coulomb")] = model.effects[play] / 2 / gain
        yield Prediction(fit.data, model.but(effects=effects, position=True))


def _as_position(request: Request, fit: Prediction) -> Polynomial:
    """Return a fit's model with the two lags that a position has, if it lacks and may have them."""
    if fit.model.na != 1 or len(request.shapes) < 2:
        return fit.model
    shape = candidates.like(request.shapes[1], fit.model)
    return candidates.start(request, fit.data, shape, fit.lag).model


def _friction_or_dead_band(request: Request, fit: Prediction) -> Iterator[Prediction]:
    model = fit.model
    for k in fit.data.moving if {"friction", "dead_band"} <= {*request.effects} else ():
        band, friction = model.on(k).get("dead_band", {}), model.on(k).get("friction")
        gone = [t for t in model.effects if t.input == k and t.effect in ("dead_band", "friction")]
        if fit.data.fixed & {*gone} or len(band) == 1:
            continue
        rest = model.but(effects={t: x for t, x in model.effects.items() if t not in gone})
        # Around a neutral that is not zero, a band may also have settled in the wrong place.
        shift = 0.0 if reaches_zero(fit.data.commands[k]) else _observed(fit, k).neutral
        others = []
        if friction or (band and shift):
            size = friction["coulomb"] if friction else 0.0
            ways = ("low", -size), ("high", size)
            edges = {key: band.get(key, 0.0) + shift + way for key, way in ways}
            unopposed = rest.but(position=rest.position and bool(rest.term("friction")))
            others.append(_added(unopposed, k, "dead_band", edges))
        if band and not model.term("friction") and _runs_freely(fit):
            half = {"coulomb": (band["high"] - band["low"]) / 2}
            if not fit.settles:
                rest = _as_position(request, fit).but(effects=rest.effects)
            others.append(_added(rest.but(position=rest.na > 1), k, "friction", half))
        yield from (optimise.rebased(fit, other) for other in others if other)


def part_as_dead_band(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """Yield the model with half of its friction as a dead band, which it lacks."""
    model, term = fit.model, fit.model.term("friction")
    if term and term not in fit.data.fixed and "dead_band" in request.effects:
        half = model.effects[term] / 2
        rest = model.but(effects={**model.effects, term: half})
        if both := _added(rest, term.input, "dead_band", {"low": -half, "high": half}):
            yield optimise.rebased(fit, both)


def fewer_effects(fit: Prediction) -> Iterator[Prediction]:
    """Yield the model without each of its effects, and then without each single size."""
    model = fit.model
    terms = [term for term in model.effects if term not in fit.data.fixed]
    wholes = [tuple(other for other in terms if other[:2] == term[:2]) for term in terms]
    for gone in dict.fromkeys([*wholes, *((term,) for term in terms)]):
        kept = {term: size for term, size in model.effects.items() if term not in gone}
        yield optimise.rebased(fit, model.but(effects=kept))


def straightened(fit: Prediction) -> Prediction | None:
    """Return the model with no kink in its response, if it has one."""
    kinks = {t for t in fit.model.effects if EFFECTS[t.effect].levels or t.effect == "asymmetry"}
    kept = {t: x for t, x in fit.model.effects.items() if t not in kinks - fit.data.fixed}
    plain = optimise.rebased(fit, fit.model.but(effects=kept)) if kinks - fit.data.fixed else None
    return plain if plain and plain.finite else None


def is_shown(fit: Prediction, proven: Polynomial) -> bool:
    """Say whether the commands can tell the effects that a proven model lacks for what they are."""
    return not any(_is_a_kink(fit, k) for k in fit.data.moving) and all(
        EFFECTS[term.effect].is_shown(fit.data.commands[term.input], term.key, size)
        for term, size in fit.model.effects.items()
        if term.effect not in proven.on(term.input)
    )


def _is_a_kink(fit: Prediction, index: int) -> bool:
    """Say whether a dead band lies where the plant is driven, and so stands in for a curve."""
    band, command = fit.model.on(index).get("dead_band", {}), fit.data.commands[index]
    if len(band) < 2 or not reaches_zero(command):
        return False
    from_zero = max(band["low"], -band["high"])
    return bool(min(from_zero, abs(_observed(fit, index).neutral)) > np.ptp(command) / 10)


def renamed(request: Request, fit: Prediction) -> Iterator[Prediction]:
    """Yield a flat end of the response as a dead band if the plant rests there, else as a limit."""
    model = fit.model
    for term, edge in model.effects.items():
        if not EFFECTS[term.effect].levels or term in fit.data.fixed:
            continue
        is_band = term.effect == "dead_band"
        if len(model.on(term.input).get("dead_band", ())) != is_band:
            continue  # a band with both edges is no end, and leaves no room for another
        at_low_end = (term.key == "low") != is_band
        name = "dead_band" if _rests(fit, term.input, edge, at_low_end) else "saturation"
        if name != term.effect and name in request.effects:
            sizes = {other: size for other, size in model.effects.items() if other != term}
            sizes[Term(term.input, name, "low" if term.key == "high" else "high")] = edge
            yield optimise.rebased(fit, model.but(effects=sizes))


def _rests(fit: Prediction, index: int, edge: float, at_low_end: bool) -> bool:
    """Say whether the commands beyond an edge include zero or, if none is zero, move nothing."""
    command = fit.data.commands[index]
    beyond = command <= edge if at_low_end else command >= edge
    if not beyond.any():
        return False
    if command.min() <= 0 <= command.max():
        return bool(command[beyond].min() <= 0 <= command[beyond].max())
    speed = np.gradient(fit.values) if fit.model.integrates else fit.values
    answer = speed[np.roll(beyond, round(max(fit.model.delays[index], 0)))]
    return bool(np.median(np.abs(answer)) < np.ptp(speed) / 10)


def offset_as_friction(fit: Prediction) -> Iterator[Prediction]:
    """Yield the model with its offset given to friction. If it moves one way, the two are one."""
    model, term, data = fit.model, fit.model.term("friction"), fit.data
    if term and model.offset and not model.position and term not in data.fixed:
        theta, way = model.theta.copy(), np.sign(data.centre + data.centred.mean())
        coulomb = model.effects[term] * (1 - way * theta[model.inputs.stop] / model.grip())
        theta[model.inputs.stop] = 0.0
        if coulomb > 0:
            yield Prediction(data, model.but(theta=theta, effects={**model.effects, term: coulomb}))


def _with_ramps(request: Request, fit: Prediction, index: int) -> Prediction:
    """Start again with a rate limit in the place of the lags that have stood in for it."""
    lowest = request.shapes[:2][0 if fit.settles else -1]  # an integrator is a pole more
    shape = candidates.like(lowest, fit.model)
    rate = np.ptp(fit.data.commands[index]) / (fit.lag + fit.model.delays[index] / 2)
    sizes = [dict.fromkeys(EFFECTS["rate_limit"].absent, rate / slower) for slower in (4, 2)]
    ramped = [_added(shape, index, "rate_limit", one) or shape for one in sizes]
    data = fit.data.for_lags(ramped[0])
    return cheapest([candidates.start(request, data, one, fit.lag / 2) for one in ramped])


def _pushes(fit: Prediction) -> list[float]:
    """Return how hard each input drives the plant."""
    slopes = (abs(fit.model.theta[fit.model.b(k)].sum()) for k in range(len(fit.model.nb)))
    return [slope * np.ptp(u) for slope, u in zip(slopes, fit.data.commands, strict=True)]


def _runs_freely(fit: Prediction) -> bool:
    return fit.model.na > 0 and radius(fit.model.a) < 1 + 3 / fit.data.count


def _guesses(request: Request, fit: Prediction) -> Iterator[tuple[int, str, Polynomial]]:
    """Yield an input, an effect's name, and the model with a guess at that effect."""
    model, data, pushes, runs_freely = fit.model, fit.data, _pushes(fit), _runs_freely(fit)
    for k in data.moving if request.effects else ():
        if not pushes[k] > score.IMMATERIAL * max(pushes) or model.delays[k] < 0:
            continue
        seen = _observed(fit, k)
        for name in request.effects:
            # An output has one friction and one backlash, which are given to its main input.
            possible = runs_freely and pushes[k] == max(pushes) and not model.term(name)
            if (name in IN_DYNAMICS and not possible) or (
                name == "timeout" and k in request.untimed
            ):
                continue
            for sizes in EFFECTS[name].guesses(seen):
                if new := _added(model, k, name, sizes):
                    for position in {model.position, name == "friction" and model.na > 1}:
                        yield k, name, new.but(position=position)


def _observed(fit: Prediction, index: int) -> Observed:
    data, slope = fit.data, fit.model.theta[fit.model.b(index)].sum()
    moved = fit.values[int(fit.lag) :] - fit.values[: -int(fit.lag)]
    return Observed(
        command=data.commands[index],
        age=data.timings[index].age[data.rows],
        neutral=float((fit.commands[index][data.rows] - fit.forcing / slope).mean()),
        lag=fit.lag,
        swing=np.ptp(moved) if len(moved) else 0.0,
    )


def _added(model: Polynomial, index: int, name: str, sizes: Sizes) -> Polynomial | None:
    """Return a model with more sizes of an effect, unless it has them or they would do nothing."""
    has = model.on(index).get(name, {})
    both, idle = has | sizes, not (EFFECTS[name].levels or all(sizes.values()))
    if idle or has.keys() & sizes.keys() or both.get("low", -np.inf) > both.get("high", np.inf):
        return None
    if name == "dead_band" and len(both) == 1:  # that is a saturation, until it is renamed
        return None
    terms = {Term(index, name, key): float(size) for key, size in sizes.items()}
    return model.but(effects={**model.effects, **terms})
