"""What `jaxdmd demo` computes, prints and draws."""

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from ..model import Model
from ..utils.formatting import duration, percent
from ..utils.progress import progress_bar
from ..utils.stopwatch import Timing, timed
from .paper_examples import Outputs, Study, errors, score


def demonstrate(study: Study, method: str, small: bool) -> Figure:
    system = study.system
    _say(f"{study.title}: simulating {len(study.params)} runs of {system.size:,} states")
    data, simulating = timed(study.snapshots)
    declared = f"Fitting, self-tuned, with the fields {', '.join(system.fields)} declared"
    _say("Fitting by the paper's method" if method == "paper" else declared)
    model, fitting = timed(study.fit_paper if method == "paper" else study.fit_tuned, data)
    del data
    _say(f"\n{model}\n\nTesting at {len(study.test_params)} parameters, against new simulations")

    outputs = study.outputs_of(model)
    truths, predictions, timings = [], [], []
    for mu in progress_bar(study.test_params, "Tests", None):
        t = study.times(mu)
        states, solving = timed(system.simulate, mu, t)
        truths.append(system.output(mu, t, states))
        predicted, predicting = timed(outputs.predict, mu, t)
        predictions.append(predicted)
        _, querying = timed(model.predict, mu, t)
        timings.append((solving, querying, predicting))
    truth, prediction = np.array(truths), np.array(predictions)

    _print_errors(study, truth, prediction)
    if not small:
        _print_worst(study, truth, prediction)
    solving, querying, predicting = (
        Timing(float(np.median(running)), float(compiling.sum()))
        for running, compiling in np.transpose(timings, (1, 2, 0))
    )
    _print_timings(
        {
            "training runs": simulating,
            "fit": fitting,
            "one simulation": solving,
            "one prediction, all states": querying,
            "one prediction, outputs": predicting,
        }
    )
    return _figure(study, outputs, truth, prediction)


def _say(text: str) -> None:
    # Flushed, so that a log shows which step is running.
    print(text, flush=True)


def _measure(of_swing: bool) -> str:
    return "the amplitude of the swing" if of_swing else "the peak"


def _print_errors(study: Study, truth: Outputs, prediction: Outputs) -> None:
    names = " and ".join(study.system.output_names)
    # The paper's measure always; the swing where the offset would flatter it.
    for swing in dict.fromkeys((False, study.has_offset)):
        print(f"\nError of {names}, relative to {_measure(swing)}")
        print(f"  {study.system.param_names[0]:<16}{'time-average':>14}{'maximum':>14}")
        for mu, error in zip(study.test_params, errors(truth, prediction, swing), strict=True):
            print(f"  {mu:<16.7g}{percent(error.mean(axis=0).max()):>14}{percent(error.max()):>14}")


def _print_worst(study: Study, truth: Outputs, prediction: Outputs) -> None:
    labels = "time-average", f"maximum{study.maximum_at}"
    paper = study.reported.average, study.reported.maximum
    print("\nWorst errors, relative to the peak")
    for label, value, reported in zip(labels, score(study, truth, prediction), paper, strict=True):
        print(f"  {label}: {percent(value)} (the paper: {percent(reported)})")


def _print_timings(timings: dict[str, Timing]) -> None:
    print(f"\n{'Time':<30}{'running':>10}{'compiling':>12}")
    for label, (running, compiling) in timings.items():
        print(
            f"  {label:<28}{duration(running):>10}{duration(compiling) if compiling else '-':>12}"
        )


def _figure(study: Study, outputs: Model, truth: Outputs, prediction: Outputs) -> Figure:
    of_swing = study.has_offset
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(f"{study.title} at unseen parameters; the training runs end at the grey line")
    error = errors(truth, prediction, of_swing)
    columns = figure.subplots(2, 2, sharex="col", sharey="row").T
    for index, (above, below) in zip(study.shown_indices, columns, strict=True):
        mu = study.test_params[index]
        t = study.times(mu)
        plot.prediction(outputs, mu, t, truth=truth[index], ax=above)
        above.legend().remove()
        above.set(xlabel="", title=study.describe(mu))
        below.semilogy(t, 100 * error[index], lw=0.8)
        below.set(xlabel="time (s)", ylabel=f"error (% of {'swing' if of_swing else 'peak'})")
        for ax in (above, below):
            ax.axvline(study.window(mu)[-1], color="0.6")
    # Outside, where it hides no forecast.
    figure.legend(*columns[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    # An exact start would stretch the axis down to rounding error.
    worst = 100 * np.nanmax(error[study.shown_indices])
    columns[0, 1].set_ylim(1e-7 * worst, 3 * worst)
    return figure
