"""Finishing the winner among the aligned routes: its warnings, and its report."""

import numpy as np

from ...encoding.cleaning import Cleaned, clean
from ...encoding.decoder import Decoder
from ...encoding.transport import Framed
from ...forecasting.spectral import spectral_variant
from ...uncertainty.report import Validation
from ...utils.formatting import percent
from ...utils.stopwatch import stage
from ...utils.warnings import warn
from ..contract import Fitted, Problem
from .candidate import Trained
from .estimate import Estimate
from .survey import Surveyor
from .suspects import Suspect
from .uncertainty import AlignedUncertainty

# A forecast is searched at this many times for a feature that leaves the mesh.
_EXIT_TIMES = 32


def decoder_of(cleaned: Cleaned, framed: Framed | None) -> Decoder:
    if framed is None:
        return Decoder(cleaned.decoder, scales=cleaned.scales)
    return Decoder(framed.decoder(cleaned.decoder), transport=framed.transport)


@stage("Error estimate")
def finished(
    problem: Problem, trained: Trained, estimate: Estimate, suspects: list[Suspect]
) -> Fitted:
    cleaned, data, framed, spectral = (
        trained.cleaned,
        problem.data,
        problem.framed,
        trained.spectral,
    )
    held_out, (errors, budget, survey) = trained.held_out(cleaned.runs.design.singles), estimate
    exits: tuple[str, ...] = ()
    notes, factors = cleaned.notes, np.ones(len(data))
    if framed is not None:
        exits = _exits(trained, framed, problem.until)
        # In moving frames the runs vary more than their channels do.
        notes, factors = (*notes, framed.note, *exits), cleaned.runs.sizes / framed.sizes
    if framed is not None and not data.steady:
        # A spectrum is that of the channels, for which the winner's variant was not chosen.
        channels = clean(data, problem.reduced, False, may_grade=False).runs
        spectral = spectral_variant(
            channels, held_out.window * cleaned.runs.sizes / channels.sizes, 0.0
        )
    findings = [suspect.describe(data) for suspect in suspects]
    if (ends := trained.alignment.end_errors) is not None:
        typical, worst = (percent(x(np.abs(ends)), 2) for x in (np.median, np.max))
        note = f"Held out, the runs' ends are missed by {typical}, and by {worst} at worst."
        if trained.alignment.doubtful_ends:
            findings.append(
                f"{note} So time_range is rough: the runs may stop for different reasons, such as "
                "an event and a time limit. Add runs, or give one until for all."
            )
        else:
            notes = (*notes, note)
    for finding in (*cleaned.warnings, *exits, *findings):
        warn(finding)
    surveyor = Surveyor(errors, budget, trained.alignment.clock)
    surveyor.warn_of_range(survey, bool(suspects))
    trusted = surveyor.trusted_until(data.params, problem.until)
    report = Validation(
        expected=survey.typical,
        expected_worst=survey.worst,
        suspects=tuple(suspect.run for suspect in suspects),
        routes=(),
        leave_one_out=tuple((factors * held_out.window).tolist()),
        backtest=tuple((factors * trained.backtests).tolist()),
        combined=tuple((factors * held_out.combined).tolist()),
        trusted_until=() if data.steady else tuple(trusted.tolist()),
        basis=cleaned.basis_loss * float(np.median(factors)),
        noise=cleaned.noise_level * float(np.median(factors)),
        notes=(*notes, *findings),
        expected_by_field=survey.expected.by_field,
    )
    parts = trained.predictor, decoder_of(cleaned, framed), trained.rbf, trained.dmd, spectral
    return Fitted(*parts, AlignedUncertainty(errors, budget), report, trained.alignment.end_slack)


def _exits(trained: Trained, framed: Framed, until: np.ndarray) -> tuple[str, ...]:
    runs, decoder = trained.cleaned.runs, trained.cleaned.decoder
    times = np.linspace(np.minimum(runs.ends, until), until, _EXIT_TIMES, axis=1)
    forecasts = np.array(list(map(trained.predictor.coordinates, runs.params, times)))
    return framed.exits(times, lambda columns: forecasts @ decoder[:, columns])
