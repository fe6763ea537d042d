"""Forecasters, against series whose best forecast is known."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agents.forecasting.member import hedge_kw
from agents.forecasting.past import Calendar, Prediction
from agents.forecasting.readings import Readings, predict

MONDAY = dt.datetime(2025, 3, 3, tzinfo=dt.UTC)
SHAPE = 2 + np.sin(np.arange(24) / 24 * 2 * np.pi)
WEEKS = 28 * 24


def calendar(hours, zone=dt.UTC):
    return Calendar.of([int(MONDAY.timestamp()) + 3600 * hour for hour in range(hours)], 3600, zone)


def forecast(method, kw, ahead=24, is_plant=False, zone=dt.UTC):
    readings = Readings(np.append(kw, np.full(ahead, np.nan)), is_plant)
    return predict([readings], calendar(len(kw) + ahead, zone), len(kw), method)[0]


@pytest.mark.parametrize("method", ["auto", "yesterday"])
def test_days_that_repeat_are_forecast_exactly_across_gaps(method):
    kw = np.tile(SHAPE, 10)
    kw[-30:-3] = kw[5:9] = np.nan

    prediction = forecast(method, kw, ahead=48)

    assert prediction.kw == pytest.approx(np.tile(SHAPE, 2))
    assert not prediction.spread_kw.any()


def test_yesterday_takes_the_latest_reading_at_each_time_of_day():
    assert forecast("yesterday", np.arange(30), ahead=25).kw.tolist() == [*range(6, 30), 6]


def test_an_office_keeps_its_weekends():
    week = np.concatenate([np.tile(SHAPE, 5), np.full(48, 0.2)])

    assert forecast("auto", np.tile(week, 4), ahead=7 * 24).kw == pytest.approx(week)


def test_the_latest_reading_corrects_the_next_hours_as_the_closed_form_says():
    """For an error that keeps 0.8 of itself each hour, the best forecast keeps 0.8^k of the last one."""
    random, kept, spreads = np.random.default_rng(1), [], []
    for _ in range(40):
        error = np.zeros(WEEKS)
        for hour in range(1, WEEKS):
            error[hour] = 0.8 * error[hour - 1] + random.normal(0, 0.12)  # a spread of 0.2
        error[-1] = 0.3
        prediction = forecast("auto", np.tile(SHAPE, 28) + error)
        kept.append((prediction.kw - SHAPE) / 0.3)
        spreads.append(prediction.spread_kw)

    assert np.mean(kept, axis=0)[[0, 1, 2, 20]] == pytest.approx([0.8, 0.64, 0.51, 0], abs=0.1)
    assert np.mean(spreads, axis=0)[[0, 20]] == pytest.approx([0.12, 0.2], rel=0.12)


@pytest.mark.parametrize("method", ["auto", "yesterday"])
def test_people_follow_a_clock_change_and_the_sun_does_not(method):
    zone, now = ZoneInfo("Europe/Berlin"), 26 * 24 + 23  # local midnight before the clocks go forward
    kw = (np.arange(now) % 24 == 11) * 1.0  # local noon

    load, plant = (forecast(method, kw, 23, is_plant, zone).kw for is_plant in (False, True))

    assert (load.argmax(), plant.argmax()) == (11, 12)


@pytest.mark.parametrize("method", ["auto", "yesterday"])
def test_with_little_history_a_load_goes_on_and_a_plant_promises_nothing(method):
    assert forecast(method, [1, 3], ahead=3).kw.tolist() == [2, 2, 2]
    assert forecast(method, [1, 3], ahead=3, is_plant=True).kw.tolist() == [0, 0, 0]
    assert (
        forecast(method, [np.nan] * 30, ahead=3).kw.tolist()
        == forecast(method, [], ahead=3).kw.tolist()
        == [0] * 3
    )


def test_one_day_of_history_is_not_taken_as_certain():
    assert forecast("auto", SHAPE).spread_kw == pytest.approx(SHAPE / 2)


def test_a_stated_forecast_overrules_and_brings_the_spread_of_its_own_errors():
    kw = np.tile(SHAPE, 4)
    stated_kw = np.concatenate([kw[:72] + 0.5, np.full(12, 7.0), np.full(12, np.nan)])

    (prediction,) = predict([Readings(kw, False, stated_kw)], calendar(96), 72, "yesterday")

    assert prediction.kw == pytest.approx([7] * 12 + [*SHAPE[12:]])
    assert prediction.spread_kw == pytest.approx([0.5] * 12 + [0] * 12)


@pytest.mark.parametrize("method", ["auto", "yesterday"])
def test_a_forecast_does_not_depend_on_the_devices_that_are_forecast_beside_it(method):
    random, now, devices = np.random.default_rng(2), 10 * 24 + 7, []
    for gaps in np.linspace(0, 1, 70):  # more than one batch of each kind, from no gap to no reading
        kw = (np.tile(SHAPE, 12) + random.normal(0, 0.1, 288).cumsum()) * 10 ** random.uniform(-2, 3)
        devices.append(Readings(np.where(random.random(288) < gaps, np.nan, kw), len(devices) % 2 == 0))

    together = predict(devices, calendar(288), now, method)

    for device, prediction in zip(devices, together, strict=True):
        (alone,) = predict([device], calendar(288), now, method)
        assert np.array(prediction) == pytest.approx(np.array(alone), rel=1e-9)


def test_the_members_hedges_add_up_to_that_of_their_summed_errors():
    own = {"load": Prediction(np.ones(1), np.array([0.3])), "pv": Prediction(np.ones(1), np.array([0.4]))}
    covariance = 0.5**2 * (0.4 + 0.6 * np.eye(10))

    assert 10 * hedge_kw(own, 10) == pytest.approx(1.5 * np.sqrt(covariance.sum()))
    assert hedge_kw({}, 10) is None
