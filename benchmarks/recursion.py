"""The recursion's speed beside its peers. RLS_IDENT_NUMBA=0 measures it without Numba."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import padasip
import pyroomacoustics
from statsmodels.regression.recursive_ls import RecursiveLS
from sysidentpy.parameter_estimation import RecursiveLeastSquares

from rls_ident import RLS

SAMPLES, ROUNDS, FORGETTING = 5000, 5, 0.999


def ours_run(phis: np.ndarray, ys: np.ndarray) -> np.ndarray:
    return RLS(phis.shape[1], forgetting=FORGETTING).run(phis, ys).theta[-1]


def ours_update(phis: np.ndarray, ys: np.ndarray) -> np.ndarray:
    rls = RLS(phis.shape[1], forgetting=FORGETTING)
    for phi, y in zip(phis, ys, strict=True):
        rls.update(phi, y)
    return rls.theta


def padasip_update(phis: np.ndarray, ys: np.ndarray) -> np.ndarray:
    peer = padasip.filters.FilterRLS(phis.shape[1], mu=FORGETTING, w="zeros")
    for phi, y in zip(phis, ys, strict=True):
        peer.adapt(y, phi)
    return peer.w


def statsmodels_run(phis: np.ndarray, ys: np.ndarray) -> np.ndarray:
    return RecursiveLS(ys, phis).filter(return_ssm=True).filtered_state[:, -1]


def sysidentpy_run(phis: np.ndarray, ys: np.ndarray) -> np.ndarray:
    return RecursiveLeastSquares(lam=FORGETTING).optimize(phis, ys[:, None]).ravel()


def pyroomacoustics_run(phis: np.ndarray, ys: np.ndarray) -> np.ndarray:
    peer = pyroomacoustics.adaptive.RLS(phis.shape[1], FORGETTING, 1e-3, np.float64)
    for x, y in zip(phis[:, 0], ys, strict=True):
        peer.update(x, y)
    return peer.w


def problem(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An FIR problem, since pyroomacoustics takes no other."""
    rng = np.random.default_rng(0)
    x, truth = np.append(np.zeros(n - 1), rng.normal(size=SAMPLES)), rng.normal(size=n)
    x[n - 1] = 30.0  # or the first n rows are nearly singular, which statsmodels cannot start on
    phis = np.lib.stride_tricks.sliding_window_view(x, n)[:, ::-1].copy()
    return phis, phis @ truth + 0.01 * rng.normal(size=SAMPLES), truth


def microseconds(works: dict[str, Callable[[], np.ndarray]], truth: np.ndarray) -> dict[str, float]:
    """Best of several rounds, taken in turn so that all meet the same machine."""
    best = dict.fromkeys(works, np.inf)
    for _ in range(ROUNDS):
        for name, work in works.items():
            began = time.perf_counter()
            theta = work()
            best[name] = min(best[name], (time.perf_counter() - began) * 1e6 / SAMPLES)
            np.testing.assert_allclose(theta, truth, atol=0.01, err_msg=name)
    return best


def main() -> None:
    peers = (padasip_update, statsmodels_run, sysidentpy_run, pyroomacoustics_run)
    for n in 4, 16, 64:
        phis, ys, truth = problem(n)
        works = {f.__name__: partial(f, phis, ys) for f in (ours_run, ours_update, *peers)}
        took = microseconds(works, truth)
        fastest = min((peer.__name__ for peer in peers), key=took.__getitem__)
        print(f"n = {n}: " + ", ".join(f"{name} {value:.2f} µs" for name, value in took.items()))
        print(f"  run: {took[fastest] / took['ours_run']:.1f}× {fastest}", end="; ")
        print(f"update: {took['padasip_update'] / took['ours_update']:.1f}× padasip", flush=True)
    costs = []
    for n in 128, 256:
        phis, ys, truth = problem(n)
        costs.append(microseconds({"run": partial(ours_run, phis, ys)}, truth)["run"])
    print(f"From n = 128 to 256 an update costs {costs[1] / costs[0]:.1f} times as much")


if __name__ == "__main__":
    main()
