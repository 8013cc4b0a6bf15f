"""Do what the per-sample loop stops for: fits, verdicts, resets and events."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rls_ident.arrays import Array
from rls_ident.engine import blackbox, verdict
from rls_ident.engine.estimator import Estimator
from rls_ident.engine.events import Event
from rls_ident.engine.evidence import Evidence, evidence_of
from rls_ident.engine.greybox import Regression
from rls_ident.engine.history import KEPT_ROWS, History, Window
from rls_ident.engine.settings import Settings
from rls_ident.estimation import factor as qr
from rls_ident.estimation import guards, recursion, solver, tracking
from rls_ident.estimation.batch.fit import Fit
from rls_ident.estimation.batch.record import Prior
from rls_ident.estimation.batch.shape import Shape
from rls_ident.estimation.tracking import SETTLING_ROWS, TIME
from rls_ident.model.trust import Audit

# The next fit comes when the data has grown by this factor, so their number grows as its log.
GROWTH_UNTRUSTED, GROWTH_TRUSTED, GROWTH_SETTLED = 1.2, 1.6, 3.0
LONGEST_FIT_INTERVAL = 100_000
# A fit comes at once if the noise has grown by this factor since the last: the model may be stale.
NOISE_GROWTH = 2.0
# Trust is judged again when the data has grown by this share, within these numbers of rows.
CHECK_SHARE, SHORTEST_CHECK, LONGEST_CHECK = 1 / 12, 8, 1000
# A model that has never been trusted is still watched for change, once it has this much data.
WATCH_FROM = 1000
NEVER = 2**62


class Supervisor:
    """Owns the history and the estimator, and replaces the estimator when the structure changes."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        layout = settings.first_layout
        regressors = len(layout.outputs) * layout.size * layout.grey
        self.history = History(len(layout.inputs), len(layout.outputs), regressors, settings.reach)
        self.estimator = Estimator(settings, layout, self.history)
        self.audits: list[Audit] = []
        self.doubt = np.zeros((layout.size, layout.size))
        self.std = np.full(len(settings.columns), np.nan)
        self.counts: Counter[str] = Counter()
        self.events: list[Event] = []
        self.recovering = False
        # The prior of the next fit: none, the user's ("given"), or the θ and k of a reset.
        self.prior_kind = "given" if settings.config["estimator.p0"] else "none"
        self.prior_theta = np.zeros(len(settings.columns))
        self.prior_scale = self.prior_faded = 0.0
        self.places = self._places()

    def _places(self) -> Array:
        """Return where the public parameters stand among the columns."""
        place = {name: k for k, name in enumerate(self.settings.columns)}
        return np.array([place[name] for name in self.estimator.layout.names])

    def install(self, shapes: Sequence[Shape]) -> None:
        """Replace the estimator by one for other structures, which starts from the prior."""
        layout = self.settings.layout(shapes)
        self.estimator = Estimator(self.settings, layout, self.history, self.estimator.tracker)
        self.doubt, self.places = np.zeros((layout.size, layout.size)), self._places()

    def set_period(self, sample_time: float) -> None:
        """Convert the period of resets to rows."""
        period = self.settings.config["estimator.reset.period"]
        self.estimator.state["period"] = max(round(min(period / sample_time, NEVER)), period > 0)

    def report(self, kind: str, text: str, output: str | None = None, row: int = -1) -> None:
        """Count an event and queue it."""
        time = self.history.data[: self.history.length, TIME][row] if self.history.length else 0.0
        self.events.append(Event(float(time), kind, text, output))
        self.counts[f"{kind}:{text if kind == 'reset' else output or ''}"] += 1

    def attend(self) -> bool:
        """Act on whatever stopped the loop; say whether θ or the verdict may have changed."""
        state = self.estimator.state
        if state["restarted"]:
            state["restarted"] = False
            self.report("restart", "The samples broke off; the lags start again.")
        if state["spikes"]:
            state["spikes"] = False
            self._report_spikes(max(self.history.length - 50 * guards.LONGEST_SPIKE, 0))
        if state["change_age"]:
            self._changed(self.estimator.layout.outputs[state["changed_output"]])
        if state["reset_cause"]:
            self.reset_covariance(recursion.RESET_CAUSES[state["reset_cause"]])
        due = state["age"] >= state["fit_at"]
        if not (due or state["settled"] or state["rows"] >= state["check_at"]):
            return False
        with np.errstate(all="ignore"):
            if due:
                self._refit()
            elif state["settled"] and state["fitted"]:
                self._resume()
            self._check()
        return True

    def reset_covariance(self, cause: str, age: int = 0) -> None:
        """Keep θ, and forget all but the latest `age` rows."""
        estimator, scale = self.estimator, self.settings.config["estimator.reset.covariance"]
        core, layout = estimator.core, estimator.layout
        factor = qr.factor_of(scale * np.eye(layout.size)) if scale else core.floor
        solver.restart(core, solver.within_trace_limits(core, factor))
        self.prior_kind, self.prior_scale = "reset" if scale else "none", scale or 0.0
        self.prior_theta[:] = 0.0
        self.prior_theta[self.places] = core.theta[layout.public]
        self.prior_faded = float(estimator.state["faded"])
        estimator.state["reset_cause"], estimator.state["since_reset"] = recursion.NO_RESET, 0
        self._start_over(age)
        self.report("reset", cause)

    def _start_over(self, age: int) -> None:
        state = self.estimator.state
        self.history.cut(age)
        self.estimator.tracker.recent[:] = 0.0
        self.audits = []
        state["trusted"] = state["mature"] = state["watching"] = state["astray"] = False
        state["age"], state["fit_at"], state["check_at"] = age, SETTLING_ROWS, state["rows"]

    def _changed(self, output: str) -> None:
        state = self.estimator.state
        # The sum may have left zero by chance a little before the change, so trust only its end.
        age, state["change_age"] = int(state["change_age"]) // 2, 0
        self.recovering = True
        self.report("change", f"The response of '{output}' has changed.", output)
        if self.settings.switch("reset.on_change"):
            self.reset_covariance("change", age)
        else:
            self._start_over(age)

    def _report_spikes(self, first: int) -> None:
        marks = self.history.data[first : self.history.length, self.history.spike]
        for row, index in zip(*np.nonzero(marks == tracking.CONFIRMED), strict=True):
            marks[row, index] = tracking.REPORTED
            output = self.estimator.layout.outputs[index]
            self.report("outlier", f"A spike in '{output}' was rejected.", output, first + row)

    def _mark_spikes(self, window: Window, index: int, spikes: Array) -> None:
        """Record a fit's spikes; those at the very end may yet turn out to be a change."""
        rows = window.rows[spikes & (window.rows < self.history.length - guards.LONGEST_SPIKE)]
        marks = self.history.data[:, self.history.spike.start + index]
        marks[rows] = np.maximum(marks[rows], tracking.CONFIRMED)

    def _check(self) -> None:
        state = self.estimator.state
        judged = verdict.judge(self)
        self.std[:] = np.nan
        self.std[self.places] = judged.std
        state["trusted"] = not judged.reasons
        if state["trusted"]:
            state["mature"], self.recovering = True, False
        state["watching"] = bool(self.audits) and (state["mature"] or state["age"] >= WATCH_FROM)
        wait = np.clip(state["age"] * CHECK_SHARE, SHORTEST_CHECK, LONGEST_CHECK)
        wait = LONGEST_CHECK if state["resting"] and state["trusted"] else wait
        state["check_at"] = state["rows"] + max(int(wait), self.estimator.layout.size)
        noises = zip(self.estimator.tracker.guards["noise"], self.audits, strict=False)
        if state["mature"] and any(now > NOISE_GROWTH * audit.noise for now, audit in noises):
            state["fit_at"] = min(state["fit_at"], state["age"] + 1)

    def window(self) -> Window:
        """Return the rows that a fit may use."""
        return self.history.window(self.settings.config["estimator.window"])

    def published(self, window: Window) -> list[Fit] | None:
        """Return the published black-box model's fits over a window, if it is long enough."""
        layout, fits = self.estimator.layout, []
        for i, (shape, block) in enumerate(zip(layout.shapes, layout.blocks, strict=True)):
            record = blackbox.record_of(self.history, window, i, shape)
            if record is None:
                return None
            fits.append(blackbox.fit_at(record, shape, self.estimator.core.theta[block]))
        return fits

    def _resume(self) -> None:
        fits = None if self.estimator.layout.grey else self.published(self.window())
        if fits is not None and all(np.isfinite(fit.cost) for fit in fits):
            self.estimator.resume([evidence_of(fit) for fit in fits])

    def _refit(self) -> None:
        state, window = self.estimator.state, self.window()
        age, growth = int(state["age"]), GROWTH_UNTRUSTED
        if state["trusted"]:
            growth = GROWTH_TRUSTED if age < KEPT_ROWS else GROWTH_SETTLED
        state["fit_at"] = age + np.clip(
            int(age * (growth - 1)), SHORTEST_CHECK, LONGEST_FIT_INTERVAL
        )
        given = self.settings.config["estimator.theta0"] and self.estimator.layout.inputs
        if given and self.settings.from_fit and not state["moved"] and not state["fitted"]:
            return  # the user's estimate is better than a fit of rest
        if len(window.rows):
            study = self._study_equations if self.estimator.layout.grey else self._study_outputs
            evidence = study(window)
            if evidence is not None:
                self.estimator.calibrate(evidence, window)
                self.estimator.seed_recent(evidence)
                self._report_spikes(0)

    def _may_adopt(self, window: Window) -> bool:
        """Say whether a fit of the window knows all that the recursion knows."""
        state = self.estimator.state
        drifts = len(self.estimator.core.drift) and state["mature"]
        held = self.recovering and not self.settings.switch("reset.on_change")
        return bool(not state["fitted"] or (window.whole and not drifts and not held))

    def _prior_rows(self) -> Array | None:
        """Return [root of P⁻¹, root θ₀] over the whole θ, faded as the recursion would have."""
        layout = self.estimator.layout
        if self.prior_kind == "none":
            return None
        theta, covariance = self.settings.prior(layout)
        if self.prior_kind == "reset":
            theta[layout.public] = self.prior_theta[self.places]
            covariance = self.prior_scale * np.eye(layout.size)
        fading = np.exp((self.estimator.state["faded"] - self.prior_faded) / 2)
        root = qr.factor_of(covariance)[layout.public, :-1] * fading
        return np.column_stack([root, root @ theta])

    def _study_equations(self, window: Window) -> list[Evidence] | None:
        estimator, regression = self.estimator, Regression(self.history, window)
        if not regression.usable:
            return None
        theta = regression.best(estimator.core.theta, bool(estimator.state["outlier_guard"]))
        for index, spikes in enumerate(regression.spikes):
            self._mark_spikes(window, index, spikes)
        if self.settings.from_fit and self._may_adopt(window):
            estimator.adopt(regression.evidence(theta), window, self._prior_rows())
        theta = estimator.core.theta.copy()
        self.audits = regression.audits(theta, estimator.layout.outputs)
        return regression.evidence(theta)

    def _study_outputs(self, window: Window) -> list[Evidence] | None:
        state, incumbents = self.estimator.state, self.published(window)
        if incumbents is None:
            return None
        studies, found = [], []
        sticky = bool(state["mature"] or self.recovering)
        for i, (incumbent, request) in enumerate(
            zip(incumbents, self.settings.requests, strict=True)
        ):
            studies.append(blackbox.Study(incumbent.record, request, bool(state["outlier_guard"])))
            found.append(studies[i].best(incumbent, sticky, self._prior_of(i)))
            self._mark_spikes(window, i, incumbent.record.spikes)
        if not all(np.isfinite(fit.cost) for fit in found):
            return None
        restructured = self._restructure([fit.shape for fit in found])
        adopt = restructured or self._may_adopt(window)
        if restructured and not self.settings.from_fit:
            self._run_again()
        for _ in range(2):
            if adopt and self.settings.from_fit:
                self.estimator.adopt(
                    [evidence_of(fit) for fit in found], window, self._prior_rows()
                )
            layout, theta = self.estimator.layout, self.estimator.core.theta
            fits = [
                blackbox.fit_at(fit.record, shape, theta[block])
                for fit, shape, block in zip(found, layout.shapes, layout.blocks, strict=True)
            ]
            if not all(np.isfinite(fit.cost) for fit in fits):
                return None
            stale = self._audit(studies, fits, forget_moves=adopt)
            if adopt or not (stale and state["drift_guard"] and self.settings.from_fit):
                break
            adopt = True
        return [evidence_of(fit) for fit in fits]

    def _prior_of(self, index: int) -> Prior | None:
        rows, layout = self._prior_rows(), self.estimator.layout
        if rows is None or not self.settings.from_fit:
            return None
        shape, first = layout.shapes[index], layout.blocks[index].start
        root = rows[:, first : first + shape.c.start]
        theta = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
        return Prior(shape, theta[first : first + shape.c.start], root)

    def _restructure(self, shapes: list[Shape]) -> bool:
        layout = self.estimator.layout
        if tuple(shapes) == layout.shapes:
            return False
        for output, old, new in zip(layout.outputs, layout.shapes, shapes, strict=True):
            if (old.na, old.nk) != (new.na, new.nk) and self.estimator.state["mature"]:
                text = f"'{output}' now has na = {new.na} and nk = {', '.join(map(str, new.nk))}."
                self.report("structure", text, output)
        self.install(shapes)
        return True

    def _run_again(self) -> None:
        """Give a new structure the rows since the last reset, as if it had been there all along."""
        estimator, history = self.estimator, self.history
        saved = estimator.tracker.state.copy()
        state, row = estimator.state, history.first
        state["since_restart"], state["faded"] = row - 1, 0.0
        state["calibrated"] = state["rest_guard"] = False
        results = np.empty(
            (history.length, estimator.layout.size + len(estimator.layout.outputs) + 1)
        )
        while row < history.length:
            state["fit_at"] = state["check_at"] = NEVER
            state["restarted"] = False
            row += estimator.track(row, results[row:])
        faded, estimator.tracker.state[:] = state["faded"], saved
        history.data[history.first : row, tracking.FADED] += state["faded"] - faded

    def _audit(self, studies: list[blackbox.Study], fits: list[Fit], forget_moves: bool) -> bool:
        layout, audits, stale = self.estimator.layout, [], False
        for i, (study, fit, block) in enumerate(zip(studies, fits, layout.blocks, strict=True)):
            audit, self.doubt[block, block], disagrees = study.audit(
                fit, layout.outputs[i], layout.inputs
            )
            if self.audits and not forget_moves:  # the recursion remembers more than the window
                audit.moves = list(map(max, audit.moves, self.audits[i].moves))
                audit.spreads = list(map(max, audit.spreads, self.audits[i].spreads))
            audits.append(audit)
            stale = stale or disagrees
        self.audits = audits
        return stale
