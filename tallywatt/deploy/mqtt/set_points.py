"""What each device should do now: the plan, as far as the true levels and the home's limits allow."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from agents.devices.base import SetPoints, Surroundings
from agents.devices.connection import meter_limits_kw
from agents.devices.renewable import Renewable
from agents.forecasting.member import expecting
from agents.forecasting.past import Prediction
from agents.model.following import follow
from agents.participant import Participant
from agents.public.setting import Setting
from agents.sections import MAX_SIZE, spliced
from clearing.arrays import Vector
from tallywatt.deploy.mqtt.sensors import LOAD, Snapshot
from tallywatt.deploy.mqtt.settings import power_sign


@dataclass(frozen=True)
class HomeDay:
    """One day, as a home is to live it."""

    setting: Setting
    member: Participant
    import_price: Vector
    """What a further kWh is expected to cost, as `export_price` is what it earns."""
    export_price: Vector
    set_points: SetPoints | None = None
    """None unless the member has a seat in the day, and the day is settled."""
    first: int = 0
    """The period at which the set points start."""
    by_rule: tuple[str, ...] = ()
    """The devices that go by their own rule even so."""

    def steers(self, key: str) -> bool:
        return key in (self.set_points or ()) and key not in self.by_rule

    @property
    def edges_s(self) -> list[int]:
        start_s, step_s = int(self.setting.start.timestamp()), round(3600 * self.setting.step_h)
        return list(range(start_s, start_s + step_s * self.setting.periods + 1, step_s))

    def period_at(self, time_s: float) -> int | None:
        period = int((time_s - self.setting.start.timestamp()) // round(3600 * self.setting.step_h))
        return period if 0 <= period < self.setting.periods else None


def set_points_kw(day: HomeDay, present: Snapshot, now_s: float, hold_s: float) -> dict[str, float | None]:
    """Return a power for each device that it can keep up for `hold_s`. A plant's is a limit, or None."""
    period = day.period_at(now_s)
    assert period is not None and day.set_points is not None
    now, ahead = slice(period, period + 1), max(period - day.first, 0)
    start = dt.datetime.fromtimestamp(now_s // hold_s * hold_s, day.setting.start.tzinfo)
    setting = replace(Setting.spliced([day.setting], now), step_h=hold_s / 3600, start=start)
    plants = [key for key in present.given_kw if isinstance(getattr(day.member, key), Renewable)]
    read_kw = {LOAD: present.load_kw} | {key: max(present.given_kw[key], 0.0) for key in plants}
    member = _with_readings(spliced([day.member], now), read_kw).resumed(present.state, setting)
    planned = {
        key: {name: kw[ahead : ahead + 1] for name, kw in each.items()}
        for key, each in day.set_points.items()
    }
    followed = follow(member, setting, planned, day.by_rule)
    given_kw = {key: float(followed.given_kw.get(key, [0.0])[0]) for key in present.given_kw}
    export_kw, import_kw = (float(np.min(each)) for each in meter_limits_kw(member.devices()))

    # Following a plan cuts neither a heat pump nor a generator, but the fuse comes first.
    meter_kw = float(followed.meter_kw[0])
    for key in (key for key in given_kw if key not in plants):
        less_drawn_kw = np.clip(meter_kw - import_kw, 0, max(-given_kw[key], 0))
        less_given_kw = np.clip(-meter_kw - export_kw, 0, max(given_kw[key], 0))
        more_kw = float(less_drawn_kw - less_given_kw)
        given_kw[key], meter_kw = given_kw[key] + more_kw, meter_kw - more_kw
    powers_kw: dict[str, float | None] = {key: power_sign(key) * kw for key, kw in given_kw.items()}

    # A plant that is held back cannot show what it could give, so ask what it may give under any sun.
    boundless, zero = _with_readings(member, dict.fromkeys(plants, MAX_SIZE)), np.zeros(1)
    for key in plants:
        room_kw = zero + given_kw[key] + max(export_kw + meter_kw, 0) / len(plants)
        run = getattr(boundless, key).follow(
            setting, planned.get(key), Surroundings(zero, zero, zero, room_kw)
        )
        powers_kw[key] = float(run.injection_kw[0]) if run.injection_kw[0] < MAX_SIZE else None
    return {key: kw for key, kw in powers_kw.items() if key in plants or day.steers(key)}


def _with_readings(member: Participant, kw: dict[str, float]) -> Participant:
    return expecting(member, {key: Prediction(np.array([each]), np.zeros(1)) for key, each in kw.items()})
