from itertools import permutations

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

from cisar_store.jobs import JobStatus, end_job
from cisar_store.published import announce_job, merge_job
from cisar_store.series import list_series, read_series
from cisar_store.times import DAY, Period

NAN = np.nan


def table(days, **columns):
    return pd.DataFrame({"time": (np.array(days) * DAY).astype("datetime64[s]"), **columns})


def publish(connection, job, rows):
    for step in (merge_job, announce_job):
        step(connection, job, {"time": rows, "window": rows[:1]})
    end_job(connection, job, JobStatus.SUCCESSFUL, "Done")


def test_the_newest_job_wins_its_period_in_whatever_order_jobs_finish(database, add_job):
    periods = [(1, 70), (30, 33), (33, 40), (200, 200)]
    tables = [
        table([1, 30, 31, 32, 35, 70], aod550=[1.0] * 6, cod550=[5.0] * 6),
        table([31, 32, 33], aod550=[2.0, NAN, 2.0]),
        table([33], aod550=[3.0], status=[0]),
        table([200], aod550=[3.0], status=[4]),
    ]
    for order in permutations(range(3)):
        site = str(order)
        jobs = [add_job(site=site, period=Period(first * DAY, last * DAY)) for first, last in periods]
        with database.write() as connection:
            for number in (*order, 3):
                publish(connection, jobs[number], tables[number])
            series, _ = list_series(connection, site)
            columns = read_series(connection, series, ["aod550", "cod550"], Period(2 * DAY, 200 * DAY))
        assert series.variables == {"aod550": "f", "cod550": "f", "status": "i"}
        assert (series.first_time, series.last_time) == (DAY, 200 * DAY)
        assert_array_equal(columns["time"] / DAY, [31, 32, 33, 70, 200])
        assert_array_equal(columns["aod550"], [2, NAN, 3, 1, 3])
        assert_array_equal(columns["cod550"], [NAN, NAN, NAN, 5, NAN])


def test_single_precision_comes_back_as_the_decimals_that_numpy_prints(database, add_job):
    drawn = np.random.default_rng(0).lognormal(-2, 3, 2000)
    values = np.array([0, 0.7, -0.041, 1e-3, 1500, NAN, *drawn], np.float32)
    job = add_job(period=Period(0, 9999 * DAY))
    with database.write() as connection:
        publish(connection, job, table(range(len(values)), qi=values))
        columns = read_series(connection, list_series(connection)[0], ["qi"], job.order.period)
    assert_array_equal(columns["qi"], values.astype(str).astype(float))


def test_single_and_double_precision_share_a_block(database, add_job):
    """An earlier release stored all its blocks in double precision."""
    first, second, third = (add_job(period=Period(a * DAY, b * DAY)) for a, b in ((1, 2), (3, 40), (41, 41)))
    with database.write() as connection:
        publish(connection, first, table([1, 2], qi=[0.1, 1 / 3]))
        publish(connection, second, table([3, 40], qi=np.float32([0.7, 0.3]), fmf550=np.float32([0.9, NAN])))
        publish(connection, third, table([41], qi=np.float32([0.6])))
        columns = read_series(connection, list_series(connection)[0], ["qi", "fmf550"], Period(0, 50 * DAY))
    assert_array_equal(columns["qi"], [0.1, 1 / 3, 0.7, 0.3, 0.6])
    assert_array_equal(columns["fmf550"], [NAN, NAN, 0.9, NAN, NAN])
