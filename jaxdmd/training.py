"""From runs in a basis to the best predictor: as they are, and in moving frames."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from jaxtyping import Float

from .alignment import Alignment, align
from .contest import Result, contest, with_or_without_frames
from .data.labels import Labels
from .data.snapshots import Snapshots
from .dmd import AbstractDMD
from .encoding.basis import Reduced, reduce
from .encoding.cleaning import Cleaned, clean
from .encoding.transport import Framed, in_moving_frames, moving_fields
from .forecasting.spectral import spectral_variant
from .model import Model
from .model.assembly import traced_model
from .numerics.devices import without_user_mesh
from .routes.aligned.estimate import Estimate, estimated, estimated_in_frames
from .routes.contract import AbstractRoute, Trained, Unsuitable
from .utils.stopwatch import stage
from .utils.warnings import warn

# A forecast is searched at this many times for a feature that leaves the mesh.
_EXIT_TIMES = 32


@dataclasses.dataclass(frozen=True)
class Training:
    """The checked arguments of `fit`."""

    data: Snapshots
    until: Float[np.ndarray, " run"]
    routes: list[AbstractRoute]
    clock: str | None
    transport: bool | None
    denoise: bool
    basis_tolerance: float
    max_basis: int

    def best(self, reduced: Reduced) -> Result:
        if self.transport:
            return self._in_frames(reduced, self._required_frames(reduced))
        try:
            plain = self._contest(
                self.data, reduced, partial(estimated, labels=Labels.of(self.data))
            )
        except ValueError:
            # A route or a clock that was given may suit the runs only in their frames.
            if self.transport is None and (moving := self._try_frames(reduced)):
                return moving
            raise
        if (
            self.transport is None
            and not plain.good_enough
            and (moving := self._try_frames(reduced))
        ):
            return with_or_without_frames(plain, moving)
        return plain

    def traced(self, reduced: Reduced) -> Model:
        data, framed, missing = self.data, None, reduced.missing
        if self.transport:
            framed = self._required_frames(reduced)
            data, reduced = framed.data, self._reduced(framed)
        elif self.transport is None and moving_fields(data, reduced, insist=False):
            warn(
                "Features seem to move, and under a JAX transformation fit cannot judge whether "
                "a moving frame helps, so it uses none. Give transport=True or False, such as "
                "the model.transport of a plain fit."
            )
        (route,), cleaned, alignments = self._prepared(data, reduced)
        for message in cleaned.warnings:
            warn(message)
        with self._explained():
            return traced_model(self.data, cleaned, alignments[0], route, framed, missing)

    def _prepared(
        self, data: Snapshots, reduced: Reduced
    ) -> tuple[list[AbstractRoute], Cleaned, list[Alignment]]:
        route, *rivals = self.routes
        cleaned = clean(data, reduced, self.denoise, may_grade=route.warps)
        # Telling two estimated clocks apart takes validation. A traced fit has none, and the
        # same settings must give the same model when they are not traced.
        given = (
            route.rbf is not None and isinstance(route.dmd, AbstractDMD) and self.clock is not None
        )
        with stage("Clocks"):
            alignments = align(
                cleaned.runs,
                self.until,
                self.clock,
                rivals=not given,
                may_backcast=route.backcasts,
                may_warp=route.warps,
            )
        if isinstance(route.dmd, AbstractDMD):
            route = dataclasses.replace(route, dmd=route.dmd._in_coordinates(cleaned.decoder))
        return [route, *rivals], cleaned, alignments

    def _contest(
        self, data: Snapshots, reduced: Reduced, estimate: Callable[[Trained], Estimate]
    ) -> Result:
        prepared = self._prepared(data, reduced)
        with self._explained():
            return contest(*prepared, estimate)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Unsuitable as reason:
            raise ValueError(
                f"route={self.routes[0].predictor.route!r} cannot serve these runs: {reason}. Give "
                "another route, or leave it out."
            ) from None

    def _try_frames(self, plain: Reduced) -> Result | None:
        framed = in_moving_frames(self.data, plain, insist=False)
        try:
            return None if framed is None else self._in_frames(plain, framed)
        except ValueError:
            # The settings that were given do not suit the runs in their frames.
            return None

    def _required_frames(self, plain: Reduced) -> Framed:
        framed = in_moving_frames(self.data, plain, insist=True)
        if framed is None:
            raise ValueError(
                "transport=True needs a real field on at least 16 nodes and 8 times, with a front "
                "or a spot that can be followed through every run, and found none. Give the "
                "snapshots their points or mesh, or leave transport out."
            )
        return framed

    def _reduced(self, framed: Framed) -> Reduced:
        limits = self.basis_tolerance, self.max_basis
        with without_user_mesh():
            reduced = reduce(framed.data, False, *limits, self.routes[0].progress, screened=True)
            return framed.rescaled(reduced)

    def _in_frames(self, plain: Reduced, framed: Framed) -> Result:
        estimate = partial(estimated_in_frames, framed=framed)
        result = self._contest(framed.data, self._reduced(framed), estimate)
        # A spectrum is that of the channels, for which the winner's variant was not chosen.
        winner = result.winner
        errors = winner.held_out(winner.cleaned.runs.design.singles).window
        channels = clean(self.data, plain, False, may_grade=False).runs
        errors = errors * winner.cleaned.runs.sizes / channels.sizes
        exits = self._exits(winner, framed)
        cleaned = dataclasses.replace(winner.cleaned, warnings=(*winner.cleaned.warnings, *exits))
        spectral = spectral_variant(channels, errors, 0.0)
        winner = dataclasses.replace(winner, spectral=spectral, cleaned=cleaned)
        return result._replace(winner=winner, framed=framed, notes=(framed.note, *exits))

    def _exits(self, winner: Trained, framed: Framed) -> tuple[str, ...]:
        runs, decoder = winner.cleaned.runs, winner.cleaned.decoder
        times = np.linspace(np.minimum(runs.ends, self.until), self.until, _EXIT_TIMES, axis=1)
        forecasts = np.array(list(map(winner.predictor.coordinates, runs.params, times)))
        return framed.exits(times, lambda columns: forecasts @ decoder[:, columns])
