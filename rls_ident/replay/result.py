"""What one replay found: the source of the summary, the trace and the report."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rls_ident.arrays import Array
from rls_ident.config import Config
from rls_ident.identifier import Estimates, Event


@dataclass(frozen=True)
class FreeRun:
    """N samples of a recording beside the final model's simulation of them. NaN is unknown."""

    source: Path
    time: Array  # (N,) seconds from the record's start, increasing
    inputs: Array  # (N, inputs): u(t), in force from t on
    outputs: Array  # (N, outputs), as measured, spikes included
    restart: Array  # (N,) bool: this row does not follow the one before it
    outliers: Array  # (N, outputs) bool: rejected, and left out of the fit
    simulated: Array | None  # (N, outputs); None for a grey-box model
    fits: dict[str, float | None]  # per output, in percent; None if the simulation diverges


@dataclass(frozen=True)
class Result:
    """One recording, replayed."""

    config: Config  # the settings used, with each signal's topic or column
    document: dict[str, Any]  # the final model document
    covariance: Array  # P, in the order of document["names"]
    run: FreeRun
    columns: tuple[str, ...]  # the names of the columns of estimates.theta and estimates.std
    estimates: Estimates  # one entry per row of `run`, on the same time axis
    signals: dict[str, str]  # where each signal came from: "/odom:twist.twist.linear.x"
    timed: bool  # False if the data has no time, so that the unit of time is one sample
    notes: tuple[str, ...]  # how the data was read, such as the time column and its unit
    warnings: tuple[str, ...]  # what was lost or assumed
    validation: FreeRun | None = None  # the same model on a second recording

    @property
    def source(self) -> Path:
        return self.run.source

    @property
    def events(self) -> list[Event]:
        return self.estimates.events
