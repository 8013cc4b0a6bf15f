"""Model structures and methods, chosen by parameters, against truth computed another way."""

import numpy as np
import pytest
from scenarios import STEP, identifier, identify, lag, noise, steps
from scipy import signal

from rls_ident import RLS, Identifier, InputError

TEXTBOOK = {"estimator.preset": "textbook", "model.nk": 1}
EXACT = TEXTBOOK | {"estimator.start": "batch"}
PRESETS = pytest.mark.parametrize("preset", ["textbook", "robust"])


def arx_record(seed=0, count=300):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=count)
    y = signal.lfilter([0, 0.5], [1, -0.8], u) + signal.lfilter(
        [0.1], [1, -0.8], rng.normal(size=count)
    )
    return u, y, np.column_stack([-y[:-1], u[:-1], np.ones(count - 1)])


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({"forgetting": 0.95, "weight": 3, "p0": [1, 2, 3]}, None),
        ({"theta0": [1, 2, 3], "p0": 0.5}, None),
        ({"start": "batch"}, None),
        ({"method": "kalman", "q": 1e-3}, None),
        ({"method": "projection"}, None),
        ({"window": 25}, None),
        ({"reset": {"period": 0.5, "covariance": 2}}, None),
        ({"forgetting": 0.9, "guards.windup": True}, {"forgetting": 0.9, "windup_guard": True}),
        ({"reset.min_trace": 0.1}, {"reset_min_trace": 0.1}),
    ],
)
def test_textbook_is_exactly_the_bare_recursion(settings, options):
    u, y, phis = arx_record()
    if "reset" in settings:
        options = {"reset_period": 50, "reset_to": 2}
    rls = RLS(3, **(settings if options is None else options))
    history = rls.run(phis, y[1:])
    document, estimates = identify(u, y, TEXTBOOK | {"estimator": settings})
    np.testing.assert_allclose(estimates.theta[1:], history.theta, atol=1e-11)
    np.testing.assert_allclose(estimates.error[1:, 0], history.error, atol=1e-11)
    assert document["events"]["resets"] == rls.resets
    assert [e.text for e in estimates.events if e.kind == "reset"] == list(rls.resets.elements())


def test_textbook_with_an_unknown_delay_ends_as_if_it_had_been_given():
    u, y, _ = arx_record()
    y = np.append(np.zeros(6), y[:-6])
    found, _ = identify(u, y, TEXTBOOK | {"model.nk": "auto"})
    given, _ = identify(u, y, TEXTBOOK | {"model.nk": 7})
    assert found["channels"][0]["nk"] == 7
    np.testing.assert_allclose(found["theta"], given["theta"], atol=1e-12)


def test_a_missing_output_restarts_the_textbook_lags():
    u, y, _ = arx_record()
    y[[50, 51, 200]] = np.nan, np.inf, np.nan
    table = np.column_stack([-y[:-1], u[:-1], np.ones(299), y[1:]])
    table = table[np.isfinite(table).all(axis=1)]
    document, _ = identify(u, y, EXACT)
    wanted = np.linalg.lstsq(table[:, :3], table[:, 3], rcond=None)[0]
    np.testing.assert_allclose(document["theta"], wanted, atol=1e-12)
    assert document["samples"] == 297


def test_a_signal_can_weight_the_samples():
    u, y, phis = arx_record()
    weights = np.random.default_rng(1).uniform(0, 2, 300) * (np.arange(300) % 7 > 0)
    document, _ = identify(np.c_[u, weights], y, EXACT | {"estimator.weight_signal": "w"})
    roots = np.sqrt(weights[1:])
    wanted = np.linalg.lstsq(phis * roots[:, None], y[1:] * roots, rcond=None)[0]
    np.testing.assert_allclose(document["theta"], wanted, atol=1e-12)


def test_the_robust_preset_ignores_samples_of_weight_zero():
    rng = np.random.default_rng(1)
    u, bad = steps(rng, 900), np.arange(900) // 100 % 3 == 1
    y = lag(u, 2, 10) + 0.02 * rng.normal(size=900) + 3 * bad
    document, _ = identify(np.c_[u, ~bad], y, {"estimator.weight_signal": "w"})
    assert document["trusted"]
    assert document["channels"][0]["gain"] == pytest.approx(2, rel=0.02)


@PRESETS
def test_fir_is_unbiased_under_coloured_noise(preset):
    rng, taps = np.random.default_rng(2), [0.5, 0.3, -0.2, 0.1]
    u = rng.normal(size=1500)
    y = signal.lfilter(taps, 1, u) + signal.lfilter([0.05], [1, -0.9], rng.normal(size=1500))
    settings = {"estimator.preset": preset, "model": {"na": 0, "nb": 4, "nk": 0, "offset": False}}
    document, _ = identify(u, y, settings)
    assert document["names"] == ["y.u.b1", "y.u.b2", "y.u.b3", "y.u.b4"]
    assert document["theta"] == pytest.approx(taps, abs=0.012)


@PRESETS
def test_ar_needs_no_input(preset):
    y = signal.lfilter([1], [1, -1.2, 0.5], np.random.default_rng(3).normal(size=2000))
    document, _ = identify(None, y, {"inputs": [], "estimator.preset": preset, "model.na": 2})
    assert document["theta"][:2] == pytest.approx([-1.2, 0.5], abs=0.05)
    assert document["trusted"] and document["channels"] == []


@PRESETS
def test_each_input_has_its_own_order_and_delay(preset):
    u = np.random.default_rng(4).normal(size=(200, 2))
    y = signal.lfilter([0, 0, 1, 2], [1, -0.5], u[:, 0]) + signal.lfilter(
        [0] * 5 + [3], [1, -0.5], u[:, 1]
    )
    model = {"nb": [2, 1], "nk": [2, "auto"]}
    document, _ = identify(
        u, y + 4, {"inputs": ["p", "q"], "model": model, "estimator.preset": preset}
    )
    assert document["names"] == ["y.a1", "y.p.b1", "y.p.b2", "y.q.b1", "y.offset"]
    assert document["theta"] == pytest.approx([-0.5, 1, 2, 3, 2], abs=1e-4)
    assert [channel["nk"] for channel in document["channels"]] == [2, 5]


@PRESETS
def test_coupled_outputs_use_each_others_lags(preset):
    rng, a, b = np.random.default_rng(5), np.array([[0.7, 0.2], [-0.3, 0.6]]), np.array([1.0, 0.5])
    u, y = rng.normal(size=800), np.zeros((800, 2))
    for t in range(1, 800):
        y[t] = a @ y[t - 1] + b * u[t - 1] + 0.01 * rng.normal(size=2)
    model = {"coupled": True, "offset": False}
    document, _ = identify(
        u, y, {"outputs": ["p", "q"], "model": model, "estimator.preset": preset}
    )
    assert document["names"] == ["p.a1", "p.q.a1", "p.u.b1", "q.a1", "q.p.a1", "q.u.b1"]
    assert document["theta"] == pytest.approx([-0.7, -0.2, 1, -0.6, 0.3, 0.5], abs=0.003)
    gains = [channel["gain"] for channel in document["channels"]]
    assert gains == pytest.approx(np.linalg.solve(np.eye(2) - a, b), abs=0.02)
    assert document["trusted"]


@PRESETS
def test_coloured_equation_noise_biases_arx_and_not_armax(preset):
    rng, truth = np.random.default_rng(6), np.array([-0.8, 0.5])
    u, white = rng.normal(size=(2, 6000))
    y = signal.lfilter([0, 0.5], [1, -0.8], u) + signal.lfilter([0.35, -0.28], [1, -0.8], white)
    settings = {"estimator.preset": preset, "model.nk": 1}
    arx, _ = identify(u[:2000], y[:2000], settings | {"model.structure": "arx"})
    armax, _ = identify(u, y, settings | {"model.structure": "armax"})
    assert abs(arx["theta"][0] / truth[0] - 1) > 0.1
    assert not arx["trusted"] and "biased" in arx["reasons"][0]
    assert armax["names"][-1] == "y.c1"
    assert armax["theta"][:2] == pytest.approx(truth, rel=0.02)
    assert armax["theta"][-1] == pytest.approx(-0.8, abs=0.06)


@PRESETS
def test_output_error_is_unbiased_under_sensor_noise(preset):
    rng = np.random.default_rng(7)
    u = steps(rng, 3000)
    y = lag(u, 2, 15)
    document, _ = identify(
        u, y + noise(rng, y, 20), {"estimator.preset": preset, "model.structure": "oe"}
    )
    channel = document["channels"][0]
    assert (channel["gain"], channel["time_constant"]) == pytest.approx((2, 15 * STEP), rel=0.03)


@pytest.mark.parametrize(
    "estimator", [{"forgetting": 0.99}, {"window": 200}, {"method": "kalman", "q": [0, 1e-7, 0]}]
)
def test_the_robust_preset_follows_drift_with_the_memory_that_is_set(estimator):
    rng = np.random.default_rng(8)
    u = steps(rng, 2000)
    y = lag(u * np.linspace(2, 1.6, 2000), 1, 10) + 0.02 * rng.normal(size=2000)
    document, _ = identify(u, y, {"estimator": estimator, "estimator.reset.on_change": False})
    assert document["channels"][0]["gain"] == pytest.approx(1.6, rel=0.03)


@PRESETS
def test_bounds_hold_at_every_sample(preset):
    u, y, _ = arx_record()
    settings = {"estimator.preset": preset, "model.nk": 1, "model.bounds.y.u.b1": [0, 0.3]}
    document, estimates = identify(u, y, settings)
    assert estimates.theta[:, 1].max() <= 0.3 and document["theta"][1] == pytest.approx(0.3)
    assert not document["trusted"]


def test_a_full_weight_gives_the_generalised_least_squares_solution():
    rng, weight = np.random.default_rng(9), np.array([[2.0, 1.0], [1.0, 3.0]])
    u, y = rng.normal(size=100), rng.normal(size=(100, 2))
    settings = EXACT | {"outputs": ["p", "q"], "estimator.weight": weight.ravel()}
    document, _ = identify(u, y, settings | {"model.offset": False})
    phis = np.zeros((99, 2, 4))
    phis[:, 0, :2], phis[:, 1, 2:] = np.c_[-y[:-1, 0], u[:-1]], np.c_[-y[:-1, 1], u[:-1]]
    gram = np.einsum("tin,ij,tjm->nm", phis, weight, phis)
    wanted = np.linalg.solve(gram, np.einsum("tin,ij,tj->n", phis, weight, y[1:]))
    np.testing.assert_allclose(document["theta"], wanted, atol=1e-12)


def test_a_lag_of_1000_samples_is_within_the_limits():
    u = np.random.default_rng(10).normal(size=1200)
    document, _ = identify(u, lag(u, 2, 3, nk=1000), EXACT | {"model.nk": 1000})
    assert document["channels"][0]["gain"] == pytest.approx(2)


def test_the_excitation_names_what_the_data_leaves_open():
    u, y, phis = arx_record()
    document, _ = identify(np.c_[u, -1000 * u], y, TEXTBOOK | {"inputs": ["p", "q"]})
    weakest = document["excitation"]["weakest"]
    assert weakest == pytest.approx({"y.p.b1": 0.5**0.5, "y.q.b1": 0.5**0.5}, abs=1e-3)
    assert document["excitation"]["condition"] > 1e6
    excitation = identify(u, y, EXACT)[0]["excitation"]
    np.testing.assert_allclose(excitation["information"], phis.T @ phis / 299, atol=1e-12)
    scaled = phis / np.linalg.norm(phis, axis=0)
    np.testing.assert_allclose(excitation["eigenvalues"], np.linalg.eigvalsh(scaled.T @ scaled))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"model.nb": 600}, "limit is 512"),
        ({"model.nk": 5000}, "model.nk"),
        ({"model.nb": [1, 2]}, "model.nb has 2 values"),
        ({"model.nc": 2}, "armax"),
        ({"inputs": [], "model.na": 0, "model.offset": False}, "no parameters"),
        ({"inputs": [], "model.structure": "oe"}, "needs an input"),
        ({"estimator.theta0": [1, 2]}, "y.a1, y.u.b1, y.offset"),
        ({"estimator.theta0": [1, 2, 3], "model.na": "auto"}, "Set model.na"),
        ({"estimator.p0": [1, 0, 1]}, "estimator.p0 must be positive definite"),
        ({"estimator.weight": [1, 2]}, "estimator.weight needs"),
        ({"estimator.forgetting": 1.5}, "estimator.forgetting"),
        ({"estimator.q": 1}, "kalman"),
        ({"estimator.window": 9, "estimator.forgetting": 0.9}, "estimator.window"),
        ({"model.bounds.y.b1": [0, 1]}, "y.u.b1"),
        ({"model.bounds.y.a1": [1, 0]}, "lower, upper"),
        ({"estimator.forgeting": 1}, "estimator.forgetting"),
        ({"outputs": ["u"]}, "twice"),
    ],
)
def test_bad_settings_are_refused_at_once_by_name(settings, named):
    with pytest.raises(InputError, match=named):
        identifier(settings)


def test_samples_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="inputs needs one row per sample"):
        identifier().run(np.ones(4), np.ones(5))
    with pytest.raises(InputError, match="sample_time"):
        Identifier({"inputs": "u", "outputs": "y"}).update(1.0, 1.0)


@pytest.mark.parametrize("orders", [{"na": 2}, {"na": 3}, {"na": 2, "nb": 1}], ids=str)
@pytest.mark.parametrize("nk", [1, 4])
def test_a_higher_order_than_the_plant_has_is_trusted_with_the_right_gain(orders, nk):
    rng = np.random.default_rng(nk)
    u = steps(rng, 700)
    y = lag(u, 2.0, 10.0, nk)
    document = identify(u, y + noise(rng, y, 30), {"model": orders})[0]
    assert document["reasons"] == []
    assert document["channels"][0]["gain"] == pytest.approx(2, rel=0.02)
