"""The cleaning stage: even out the times, and remove noise."""

import dataclasses

import numpy as np
from jaxtyping import Float, Inexact, Int

from ...data.labels import Labels
from ...data.runs import ReducedRuns, Samples
from ...data.snapshots import Snapshots
from ...numerics.backend import adjoint, squared
from ...utils.formatting import percent
from ...utils.stopwatch import stage
from ..basis import Reduced
from .noise import denoise, noise_level
from .resampling import on_even_grids

_NEGLIGIBLE_LOSS = 1e-7
# A loss above this share of the variation is worth a warning.
_NOTABLE_LOSS = 0.02
# To a route, a steady run is one that rests over these times.
RESTING_TIMES = np.array([0.0, 1.0])


@dataclasses.dataclass(frozen=True)
class Cleaned:
    runs: ReducedRuns
    # The runs before any smoothing in time.
    raw: list[Inexact[np.ndarray, "time rank"]]
    decoder: Inexact[np.ndarray, "rank channel"]
    scales: Float[np.ndarray, " channel"]
    owners: Int[np.ndarray, " channel"]
    steady: bool
    # Variances: of the noise that is left, and of what the basis and the resampling lost.
    noise: Float[np.ndarray, " channel"]
    floor: Float[np.ndarray, " channel"]
    basis_loss: float
    noise_level: float
    notes: tuple[str, ...]
    # To be given only if a model is made from these runs.
    warnings: tuple[str, ...]
    # The raw runs at their own times; and the part of `floor`, `notes` and `warnings` that is due
    # to resampling them.
    sampled: list[Samples]
    resampling: Float[np.ndarray, " channel"]
    resampling_remarks: tuple[str, ...]

    def subset(self, kept: Int[np.ndarray, " kept"]) -> "Cleaned":
        raw, sampled = [self.raw[run] for run in kept], [self.sampled[run] for run in kept]
        return dataclasses.replace(self, runs=self.runs.subset(kept), raw=raw, sampled=sampled)

    def embedded(
        self,
        embedding: Inexact[np.ndarray, "rank wide"],
        decoder: Inexact[np.ndarray, "wide channel"],
    ) -> "Cleaned":
        """The same runs in the coordinates of another decoder."""

        def moved(runs: list[Samples]) -> list[Samples]:
            return [run._replace(values=run.values @ embedding) for run in runs]

        states, raw = ([run @ embedding for run in x] for x in (self.runs.states, self.raw))
        details = self.runs.details and moved(self.runs.details)
        runs = dataclasses.replace(self.runs, states=states, details=details)
        return dataclasses.replace(
            self, runs=runs, raw=raw, sampled=moved(self.sampled), decoder=decoder
        )

    def without_resampling(self) -> "Cleaned":
        """For a model that learns from `sampled`."""
        notes, warnings = (
            tuple(x for x in texts if x not in self.resampling_remarks)
            for texts in (self.notes, self.warnings)
        )
        floor = np.maximum(self.floor - self.resampling, 0)
        return dataclasses.replace(self, floor=floor, notes=notes, warnings=warnings)


@stage("Cleaning")
def clean(
    data: Snapshots,
    reduced: Reduced,
    remove_noise: bool,
    may_grade: bool,
    labels: Labels | None = None,
) -> Cleaned:
    """`labels` name the fields among the channels, if `data` does not."""
    channels = int((~reduced.missing).sum())
    times = [data.run_times(index) for index in range(len(data))]
    own = reduced.runs
    if data.steady:
        times = [RESTING_TIMES] * len(data)
        own = [np.repeat(run, len(RESTING_TIMES), axis=0) for run in own]
    runs, costs = on_even_grids(data.params, times, own, may_grade)
    notes, decoder, floor = list(data.notes), reduced.decoder, reduced.missed
    level = noise_level(runs, channels, reduced.loss) if remove_noise else 0.0

    warnings, resampling = [], np.zeros_like(floor)
    resampled = {index: cost for index, cost in enumerate(costs) if cost is not None}
    if resampled:
        losses = {index: cost.sum() ** 0.5 / runs.sizes[index] for index, cost in resampled.items()}
        worst = max(losses, key=losses.__getitem__)
        grids = "a graded grid" if runs.details else "even grids"
        place = data._describe_run(worst)
        cost = f" That costs most in {place}: {losses[worst]:.2g} of its variation."
        notes.append(
            f"{len(resampled)} run(s) with uneven times were resampled onto {grids}."
            + cost * bool(losses[worst])
        )
        if losses[worst] > max(_NOTABLE_LOSS, 2 * level):
            notes[-1] += " Cut the run at a gap or after a very fast start, or sample evenly."
            warnings.append(notes[-1])
        if not level:
            resampling = np.mean(list(resampled.values()), axis=0) @ squared(decoder)
    floor, remarks = floor + resampling, tuple(notes[len(data.notes) :])
    # What the basis misses is no error of the model, as far as the noise accounts for it.
    explained = 2 * level * (channels / len(decoder)) ** 0.5
    if reduced.capped and reduced.loss > _NEGLIGIBLE_LOSS:
        notes.append(
            f"The basis is capped at {len(decoder)} vectors, which "
            f"costs an error of {percent(reduced.loss, 2)} of the variation."
        )
        if reduced.loss > max(_NOTABLE_LOSS, explained):
            warnings.append(
                notes[-1]
                + " The data does not compress: unless that part is noise, raise max_basis."
            )
    raw, noise = runs.states, np.zeros_like(floor)
    if level:
        rows, raw, smooth, remaining = denoise(runs)
        details = runs.details and [
            x._replace(values=x.values @ adjoint(rows)) for x in runs.details
        ]
        decoder, runs = rows @ decoder, dataclasses.replace(runs, states=smooth, details=details)
        noise, own = remaining @ squared(decoder), [x @ adjoint(rows) for x in own]
        if reduced.loss < explained:
            floor = np.minimum(floor, noise)
    return Cleaned(
        runs=runs,
        raw=raw,
        decoder=decoder,
        scales=reduced.scales,
        owners=(labels or Labels.of(data)).groups(data.channels).owners,
        steady=data.steady,
        noise=noise,
        floor=floor,
        basis_loss=reduced.loss,
        noise_level=level,
        notes=tuple(notes),
        warnings=tuple(warnings),
        sampled=[Samples(*pair, degree=1) for pair in zip(times, own, strict=True)],
        resampling=resampling,
        resampling_remarks=remarks,
    )
