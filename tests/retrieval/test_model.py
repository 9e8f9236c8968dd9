"""The default method's linearisation against finite differences of its own model, and what it stores."""

from dataclasses import replace

import numpy as np
import pytest

from cisar_core.formats.own.records import Deferred, pack, unpack
from cisar_core.inversion.default import state
from cisar_core.inversion.default.chain import Background, from_record, to_record
from cisar_core.inversion.default.model import evaluate, linearise
from cisar_core.inversion.default.radiance import no_radiance
from cisar_core.inversion.default.records import BACKGROUND, PROCESSES
from cisar_core.observations.reading import read_observations
from cisar_core.optics.sensors import load_sensor
from cisar_core.options import Options
from cisar_core.sites.retrieval import Retrieval
from tests.retrieval.problems import first_problem, prepared
from tests.retrieval.support import GRASS, SNOW, observe, states


@pytest.mark.parametrize("surface", ["land", "snow", "water"])
def test_every_process_moves_the_brf_as_its_derivative_says(surface):
    table = states(days=2, ground=SNOW if surface == "snow" else GRASS, minutes=60).assign(surface=surface)
    problem, plans, prior, estimate = first_problem(observe(table))
    samples, places, point = problem.fixed.samples, plans.layout.places, estimate.point

    def evaluated(at, earlier=None):
        return evaluate(samples, problem.fixed.world, at, earlier or no_radiance())

    def linearised(at, earlier=None):
        return linearise(samples, at, *evaluated(at, earlier))

    linear, random = linearised(point), np.random.default_rng(0)
    # The amounts are given by the point itself.
    for name in set(places) - {state.USUAL_AEROSOL, state.DAILY_AMOUNT, state.PRIOR_SHIFT}:
        at, step = places[name].ravel(), np.zeros(len(point.site))
        step[at] = (
            (0.02 if name == state.LAND_RPV else 0.1)
            * random.normal(size=len(at))
            * np.sqrt(np.diag(prior.covariance)[at])
        )
        more, less = (linearised(point._replace(site=point.site + sign * step)).brf for sign in (1, -1))
        expected = linear.by_site @ step
        # FASTRE's slopes in the depths are good to 3 %, and it computes in single precision.
        np.testing.assert_allclose(
            (more - less) / 2, expected, atol=0.06 * np.abs(expected).max() + 4e-5, err_msg=name
        )
    hazier = point._replace(aod=point.aod + 0.07)
    radiance = evaluated(point)[1]
    expanded, exact = linearised(hazier, radiance), linearised(hazier)
    assert evaluated(hazier, radiance)[1] is radiance
    np.testing.assert_allclose(expanded.brf, exact.brf, atol=3e-4)


def test_a_background_comes_back_from_its_bytes():
    run, series, window = prepared(observe(states(days=2, minutes=60)))
    record, _ = run.forward(series, window, None)
    background = from_record(Background, unpack(pack(record)), BACKGROUND)
    assert state.LAND_LEVEL in record[PROCESSES] and isinstance(background.day, int)
    assert np.linalg.eigvalsh(background.site.covariance).min() > 0
    assert pack(to_record(background, BACKGROUND) | {PROCESSES: record[PROCESSES]}) == pack(record)


def test_a_fit_is_refused_with_observations_that_it_was_not_made_from():
    run, series, window = prepared(observe(states(days=2, minutes=60)))
    _, fit = run.forward(series, window, None)
    less_a_band = series.brf * np.array([[1], [np.nan], [1]])
    for other in (series.take(slice(1, None)), replace(series, brf=less_a_band)):
        with pytest.raises(ValueError, match="other observations"):
            run.backward(other, window, fit, None)


@pytest.mark.parametrize(("sensor", "days"), [("seviri", 15), ("probav", 48)])
def test_a_step_changes_no_input_and_gives_the_same_from_its_stored_form(sensor, days):
    read = read_observations(observe(states(sensor, days, minutes=60), sensor), load_sensor(sensor))
    run = Retrieval([read.sensor], read.site, Options())
    series = run.prepare([read.table])

    def checked(step, window, *inputs):
        def stored():  # anew from the values, since a record is made only once
            return [each and unpack(pack(Deferred(each.value, each._to_record))) for each in inputs]

        before, outputs = stored(), step(series, window, *inputs)
        assert [each and pack(each) for each in stored()] == [each and pack(each) for each in before]
        assert list(map(pack, step(series, window, *before))) == list(map(pack, outputs))
        return outputs

    windows, state, message, fits = run.calendar.holding(series.time), None, None, []
    for window in windows:
        state, fit = checked(run.forward, window, state)
        fits.append(fit)
    for window in reversed(windows):
        message, part = checked(run.backward, window, fits.pop(), message)
    assert np.isfinite(part["aod550"]).any()
