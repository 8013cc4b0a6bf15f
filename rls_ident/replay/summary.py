"""A replay's outcome for a person to read: one model in full, or many side by side."""

import statistics
from collections.abc import Sequence
from typing import Any

from rls_ident.replay.fleet import Outcome, Task
from rls_ident.replay.recording import counted
from rls_ident.replay.terminal import Screen
from rls_ident.replay.wording import (
    READOUTS,
    event_phrases,
    output_rows,
    parameter_rows,
    percent,
    readout_rows,
)

# A long FIR model would bury the verdict; --json has every parameter.
MAX_PARAMETERS = 24


def show_outcomes(tasks: Sequence[Task], outcomes: Sequence[Outcome]) -> None:
    """Print the summary of one recording, or the comparison of several."""
    screen = Screen()
    if len(tasks) > 1:
        _compare(screen, tasks, outcomes)
    elif outcomes[0].document:
        _summarise(screen, tasks[0], outcomes[0], outcomes[0].document)
    written = [
        str(path)
        for task, outcome in zip(tasks, outcomes, strict=True)
        if not outcome.error
        for path in task.products.values()
    ]
    if written:
        screen.line()
        screen.line(f"Wrote {', '.join(written)}")


def _summarise(screen: Screen, task: Task, outcome: Outcome, document: dict[str, Any]) -> None:
    pace = f" in {outcome.duration:.4g} s, one every {document['sample_time']:.4g} s"
    size = counted(document["samples"], "sample") + (pace if outcome.timed else "")
    screen.line(f"{task.path}: {size}", "bold")
    for note in outcome.notes:
        screen.line(note, "dim")
    screen.warnings(outcome.warnings)
    screen.line()
    if document["trusted"]:
        screen.line("The model is trusted.", "bold green")
    else:
        screen.line("The model is NOT trusted.", "bold red")
    screen.table([], (["-", reason] for reason in document["reasons"]))
    for channel in document["channels"]:
        screen.line()
        ends = (_signal(channel[end], outcome) for end in ("input", "output"))
        screen.line(" -> ".join(ends), "bold")
        screen.table([], readout_rows(channel, outcome.timed) or [["no estimate yet"]])
    for name, output in document["outputs"].items():
        screen.line()
        screen.line(f"Model of {name}", "bold")
        screen.table([], output_rows(name, output, document))
    screen.line()
    screen.line("Parameters, ± one standard deviation", "bold")
    rows = parameter_rows(document)
    if rows[MAX_PARAMETERS:]:
        rows[MAX_PARAMETERS:] = [["...", f"{len(rows) - MAX_PARAMETERS} more; see --json"]]
    screen.table([], rows)
    if events := list(event_phrases(document["events"])):
        screen.line()
        screen.line(f"Along the way: {', '.join(events)}.")


def _signal(name: str, outcome: Outcome) -> str:
    source = outcome.signals[name]
    return name if source.casefold() == f"column '{name}'".casefold() else f"{name} ({source})"


def _compare(screen: Screen, tasks: Sequence[Task], outcomes: Sequence[Outcome]) -> None:
    figures = [_figures(outcome) for outcome in outcomes]
    keys = list(dict.fromkeys(key for found in figures for key in found))
    rows = []
    for task, outcome, found in zip(tasks, outcomes, figures, strict=True):
        verdict = (
            "failed" if not outcome.document else "yes" if outcome.document["trusted"] else "NO"
        )
        rows.append([str(task.path), verdict, *(found.get(key, (0, ""))[1] for key in keys)])
    trusted = [found for found, row in zip(figures, rows, strict=True) if row[1] == "yes"]
    if len(trusted) > 1:
        columns = ([x[key][0] for x in trusted if key in x] for key in keys)
        medians = [f"{statistics.median(values):.4g}" if values else "" for values in columns]
        rows.append(["median of the trusted", "", *medians])
    screen.table(["recording", "trusted", *keys], rows)
    remarks = [
        (f"{task.path}: {text}", style)
        for task, outcome in zip(tasks, outcomes, strict=True)
        for texts, style in (
            ((outcome.document or {}).get("reasons", ()), None),
            (outcome.warnings, "yellow"),
        )
        for text in texts
    ]
    notes = dict.fromkeys(note for outcome in outcomes for note in outcome.notes)
    remarks += [(note, "dim") for note in notes]
    for text, style in [("", None)] * bool(remarks) + remarks:
        screen.line(text, style)


def _figures(outcome: Outcome) -> dict[str, tuple[float, str]]:
    """Return what is worth comparing, by column title, as a number and as text."""
    document, figures = outcome.document, {}
    if document is None:
        return {}
    for channel in document["channels"]:
        pair = f"{channel['input']} -> {channel['output']}\n" * (len(document["channels"]) > 1)
        labels = dict(readout_rows(channel, outcome.timed))  # type: ignore[arg-type]
        for key, label, _ in READOUTS:
            if label in labels:
                figures[pair + label] = channel[key], labels[label]
    if not document["channels"]:
        for value, (name, text) in zip(document["theta"], parameter_rows(document), strict=True):
            if value is not None:
                figures[name] = value, text
    fits = {"fit": document["outputs"], "validation": document.get("validation", {}).get("outputs")}
    for title, outputs in fits.items():
        for name, output in (outputs or {}).items():
            if (fit := output["fit_simulation"]) is not None:
                figures[f"{name}\n" * (len(outputs) > 1) + title] = fit, percent(fit)
    return figures
