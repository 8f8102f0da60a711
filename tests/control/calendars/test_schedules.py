import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import mosquitojax as mj
from mosquitojax.control.calendars.schedules import Schedule, Slots
from mosquitojax.control.search.decisions import lay_out
from mosquitojax.control.search.mesh import mesh_of

A = mj.models.IndoorOutdoor()


def test_each_control_has_its_own_days_and_one_left_out_is_off():
    schedule = mj.Pulses(30, {"aerosol": 7}, first={"aerosol": 1}, duration={"aerosol": 2})
    larvicide, aerosol = schedule.control(A, {"aerosol": [0.1, 0.2, 0.3, 0.4]}).tracks
    assert larvicide.starts.size == 0 and larvicide(1.5) == 0
    np.testing.assert_array_equal(aerosol.starts, [1, 8, 15, 22])
    doses = aerosol(np.array([0, 1, 2.9, 3, 8, 24]))
    np.testing.assert_array_equal(doses, [0, 0.1, 0.1, 0, 0.2, 0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mj.Pulses(30, {"aerosol": 2}, duration=3), "at 0 and 2 overlap"),
        (lambda: mj.Pulses(30, days={"aerosol": [5, 0, 5.5]}), "at 5 and 5.5 overlap"),
        (lambda: mj.Pulses(30, 2, gap=1.5), "overlap.*gap"),
        (lambda: mj.Pulses(30, {"aerosl": 7}), "Did you mean 'aerosol'"),
        (lambda: mj.Pulses(30, 7, degree={"fog": 1}), "Unknown control"),
        (lambda: mj.Pulses(30, 7, free_days=["fog"]), "Unknown control"),
        (lambda: mj.Pulses(30, days={"aerosol": [29.5]}), "after the horizon"),
        (lambda: mj.Pulses(30, 7, first=40), "after the horizon"),
        (lambda: mj.Pulses(30, days={"aerosol": [-1]}), "0 or more"),
        (lambda: mj.Pulses(30, {"aerosol": 7}, days={"aerosol": [1]}), "both"),
        (lambda: mj.Pulses(30), "Say when"),
        (lambda: mj.Pulses(30, 0), "above 0"),
        (lambda: mj.Pulses(30, 7, degree=0.5), "whole number"),
        (lambda: mj.Pulses(1e9, 7), "treatments"),
        (lambda: mj.Piecewise(float("nan")), "finite"),
        (lambda: mj.Piecewise(10, 0), "whole number"),
        (lambda: mj.Piecewise(10, degree=2), "degree 0"),
        (lambda: "weekly", "mj.Pulses or mj.Piecewise"),
    ],
)
def test_a_bad_schedule_is_refused(build, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.optimal_control(A, build())


def test_projection_gives_the_mean_and_the_nearest_line(tank):
    def pulse(degree):
        return mj.Pulses(3, days={"push": [0]}, degree=degree).project(tank, lambda t: t**2)

    np.testing.assert_allclose(pulse(0).tracks[0].doses, [[1 / 3]])
    np.testing.assert_allclose(pulse(1).tracks[0].doses, [[-1 / 6, 5 / 6]])
    np.testing.assert_allclose(pulse(2)([0.3, 0.9, 1.5])[:, 0], [0.09, 0.81, 0], atol=1e-12)


def test_projection_keeps_within_bounds_and_sees_jumps(pests):
    line = mj.Pulses(3, days={"spray": [0]}, degree=1).project(pests, lambda t: jnp.square(t))
    np.testing.assert_allclose(line.tracks[0].doses, [[0, 3 / 4]], atol=1e-12)
    short = mj.Pulses(3, days={"spray": [0.31]}, duration=0.01).control(pests, {"spray": 1})
    np.testing.assert_allclose(mj.Piecewise(3, 1).project(pests, short)(0), [0.01 / 3])


@pytest.mark.parametrize("seed", range(20))
def test_any_vector_in_the_box_is_a_valid_calendar(seed):
    random = np.random.default_rng(seed)
    duration, gap, first = random.uniform(0.1, 2, 3)
    every = dict(zip(A.controls, duration + gap + random.uniform(0, 6, 2), strict=True))
    schedule = mj.Pulses(
        40, every, first=first, duration=duration, gap=gap, degree=seed % 5, free_days=True
    )
    layout = lay_out(schedule.slots(A), dict.fromkeys(A.controls, (0.2, 0.7)), 0.0, 40.0)
    shares = np.clip(random.uniform(-0.2, 1.1, layout.lower.size), 0, 1)
    calendar = layout.control(layout.lower + shares * (layout.upper - layout.lower))
    doses = calendar(np.linspace(0, 40, 2001))
    assert np.all((doses == 0) | ((doses > 0.2 - 1e-12) & (doses < 0.7 + 1e-12)))
    for track, given in zip(calendar.tracks, layout.control(layout.middle()).tracks, strict=True):
        assert first - 1e-9 <= track.starts[0] and track.ends[-1] <= 40 + 1e-9
        assert np.all(track.starts[1:] - track.ends[:-1] >= gap - 1e-9)
        assert np.ptp(np.diff(given.starts)) < 1e-9 and given.starts[0] == pytest.approx(first)
    mesh = mesh_of(np.array([0, 40.0]), 0.7, calendar.tracks)
    assert np.diff(mesh.times).max() <= 0.7 + 1e-9
    for track, running in zip(calendar.tracks, mesh.running, strict=True):
        lengths = np.bincount(running + 1, np.diff(mesh.times))[1:]
        np.testing.assert_allclose(lengths, track.ends - track.starts)


@pytest.mark.parametrize(
    ("doses", "days", "message"),
    [
        ({"spray": 0.5}, {"spray": [14, 0, 7]}, "rising order"),
        ({"spray": 0.5}, {"spray": [0, 0.5, 7]}, "overlap"),
        ({"spray": [0, 5, 1]}, None, "from 0 to 1; got 5"),
        (0.5, None, "dict by control name"),
    ],
)
def test_a_calendar_from_bad_numbers_is_refused(pests, doses, days, message):
    with pytest.raises(mj.MosquitoJaxError, match=message):
        mj.Pulses(20, every=7).control(pests, doses, days)


def test_days_given_as_a_spacing_are_refused():
    with pytest.raises(mj.MosquitoJaxError, match="use days="):
        mj.Pulses(20, every=np.array([0, 7]))


def test_a_new_kind_of_schedule_needs_only_its_slots(tank):
    @dataclasses.dataclass(frozen=True)
    class SecondHalf(Schedule):
        horizon: float

        def slots(self, model):
            starts, ends = np.array([self.horizon / 2]), np.array([self.horizon], float)
            return dict.fromkeys(model.controls, Slots(starts, ends, np.array([[0]])))

    cost = mj.QuadraticCost(dict.fromkeys([*tank.states, *tank.controls], 1))
    plan = mj.optimal_control(tank, SecondHalf(2), cost=cost)
    assert plan.to_frame()[["start", "end"]].to_numpy().tolist() == [[1, 2]]
    assert plan.converged
    nearest = SecondHalf(2).project(tank, plan.control)
    np.testing.assert_allclose(nearest(1.5), plan.control(1.5))
