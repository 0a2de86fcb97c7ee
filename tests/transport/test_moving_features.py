"""Features of each kind are carried on after the window, and only moving ones get a frame."""

import numpy as np
import pytest
from moving import (
    GIVEN,
    LATER,
    SPEED,
    TIMES,
    error,
    front,
    grid,
    runs_of,
    scattered,
    shuffled,
    spot,
)
from printouts import shown

import jaxdmd
from jaxdmd.encoding.basis import reduce
from jaxdmd.encoding.transport import in_moving_frames, moving_fields, tracking


def orbit(x, speed, t):
    return spot(x, 0.5 + 0.25 * np.c_[np.cos(3 * speed * t), np.sin(3 * speed * t)], 0.09)


def puff(x, speed, t):
    return spot(x, 0.3 + 0.3 * speed * np.outer(t, [1, 0.8, 0.5]), 0.15)


def growing_ring(x, speed, t):
    radii = np.linalg.norm(x - 0.5, axis=1)[None]
    return np.tanh((radii - 0.15 - 0.15 * speed * t[:, None]) / 0.05)


def bending(x, speed, t):
    reach = 0.15 + 0.5 * speed * t[:, None] * (1 - 2 * (x[None, :, 1] - 0.5) ** 2)
    return np.tanh((x[None, :, 0] - reach) / 0.04)


def parting_pulses(x, speed, t):
    return spot(np.abs(x - 0.5), 0.1 + 0.2 * speed * t[:, None], 0.03)


def circling(x, speed, t):
    return np.exp(8 * np.cos(2 * np.pi * (x.T - speed * t[:, None])) - 8)


def leaving(x, speed, t):
    return spot(x, 0.2 + 0.75 * speed * t[:, None], 0.05)


def vortex(x, speed, t):
    centres = np.c_[0.25 + 0.4 * speed * t, 0.5 + 0 * t]
    swirl = (x[None] - centres[:, None])[..., ::-1] * [[[-1, 1]]]
    return (swirl * spot(x, centres, 0.1)[..., None]).reshape(len(t), -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "x", "bound"),
    [
        (front, shuffled(grid(80)) ** 1.3, 0.001),
        (orbit, scattered(900), 0.02),
        (puff, shuffled(grid(12, 12, 10)), 0.08),
        (growing_ring, grid(30, 30), 0.02),
        (bending, grid(48, 16), 0.04),
        (parting_pulses, grid(120), 0.02),
        (circling, grid(65), 1e-4),
        (leaving, grid(80), 0.02),
        (vortex, grid(28, 24), 0.02),
    ],
    ids=lambda x: getattr(x, "__name__", ""),
)
def test_a_feature_goes_on_to_where_no_run_has_been(field, x, bound):
    model = jaxdmd.fit(runs_of(field, x), 1.0, transport=True, **GIVEN)
    assert error(model, field, x) < bound


@pytest.mark.slow
def test_a_plain_fit_of_noisy_bare_channels_finds_the_frame_and_knows_its_error():
    x = grid(50)
    model = jaxdmd.fit(runs_of(front, x, noise=0.01, points=None), 1.0)
    assert model.transport and "Without a moving frame" in shown(model, "note")
    missed = np.linalg.norm(model.predict(SPEED, LATER) - front(x, SPEED, LATER))
    assert error(model, front, x) < 0.05
    assert missed / 3 < np.linalg.norm(model.error_estimate(SPEED, LATER)) < 10 * missed


def test_an_edge_that_no_run_reached_warns():
    with pytest.warns(jaxdmd.AccuracyWarning, match=r"t = 1\.2.*reaches in no run"):
        model = jaxdmd.fit(runs_of(front, grid(80)), 2.0, transport=True, **GIVEN)
    assert "reaches in no run" in shown(model, "warning")


@pytest.mark.filterwarnings("ignore:The forecast cannot be trusted")
def test_an_edge_that_a_run_crossed_does_not_warn():
    model = jaxdmd.fit(runs_of(leaving_early, grid(80)), 2.0, transport=True, **GIVEN)
    assert "reaches in no run" not in " ".join(str(model).split())


def leaving_early(x, speed, t):
    return front(x - 0.35, speed, t)


def standing_waves(x, speed, t):
    orders = np.arange(1, 11)[None]
    return np.cos(9 * speed * t[:, None] * orders) @ np.sin(np.pi * x * orders).T


def static(x, speed, t):
    return np.random.default_rng(int(100 * speed)).normal(size=(len(t), len(x)))


def cooling(x, speed, t):
    return np.sin(np.pi * x.T) * np.exp(-speed * t[:, None])


def front_beside_cooling(x, speed, t):
    return np.hstack([cooling(x, speed, t), front(x, speed, t)])


def moving_names(data):
    return [x.name for x in moving_fields(data, reduce(data, True, 1e-9, 256, False), False)]


@pytest.mark.parametrize("field", [static, cooling])
def test_no_frame_is_tried_where_nothing_travels(field):
    assert moving_names(runs_of(field, grid(60))) == []


def test_standing_waves_are_not_followed():
    data = runs_of(standing_waves, grid(60))
    assert in_moving_frames(data, reduce(data, True, 1e-9, 256, False), insist=False) is None


def test_only_the_field_that_moves_gets_a_frame():
    fields = {"heat": slice(0, 40), "u": slice(40, 80)}
    assert moving_names(runs_of(front_beside_cooling, grid(40), fields=fields)) == ["u"]


def test_transport_can_be_forbidden():
    with pytest.warns(jaxdmd.AccuracyWarning):
        model = jaxdmd.fit(runs_of(front, grid(80)), 1.0, transport=False, **GIVEN)
    assert not model.transport


def test_transport_that_cannot_be_had_is_refused():
    with pytest.raises(ValueError, match="at least 16 nodes"):
        jaxdmd.fit(runs_of(front, grid(9)), transport=True)
    with pytest.raises(TypeError, match="True or False"):
        jaxdmd.fit(runs_of(front, grid(9)), transport="yes")


def test_a_feature_that_most_runs_lack_is_given_up_early(monkeypatch):
    def followed(self, run, start):
        runs.add(run)
        return plain(self, run, start)

    runs, plain = set(), tracking._Tracker._path
    monkeypatch.setattr(tracking._Tracker, "_path", followed)
    states = [front(grid(60), 1.2, TIMES) * (run == 4) for run in range(9)]
    data = jaxdmd.Snapshots(np.arange(9), TIMES, states, points=grid(60))
    assert in_moving_frames(data, reduce(data, True, 1e-9, 256, False), insist=True) is None
    assert 4 in runs and len(runs) < 9
