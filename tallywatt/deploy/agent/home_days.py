"""Today and tomorrow as a connected home is to live them: its prices, and the plans in force."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tallywatt.day.plans import Plan
from tallywatt.deploy.files import MemberFile, horizon_at
from tallywatt.deploy.mqtt.set_points import HomeDay
from tallywatt.deploy.outlooks import member_by_day, public_outlook


def home_days(file: MemberFile, now_s: float, in_force: Mapping[dt.date, Plan]) -> list[HomeDay]:
    """Where no plan gives a price, or the member's own tariff is better, that tariff stands."""
    date = horizon_at(file.public_path, now_s).day
    public, days, later = public_outlook(file.public_path, date).outlook, [], np.zeros(0)
    for ahead, (day, member) in enumerate(zip(public.days, member_by_day(file, public), strict=True)):
        if day.horizon.day != date + dt.timedelta(days=ahead):  # the tariffs end today
            break
        plan, supply, periods = in_force.get(day.horizon.day), member.supply(day.setting), day.setting.periods
        # Until a day has a plan of its own, the last day's plan gives prices as far as it looks.
        if plan is not None and plan.energy_price is not None:
            later = np.append(np.full(plan.first, np.nan), plan.energy_price)
        price, later = np.append(later, np.full(periods, np.nan))[:periods], later[periods:]
        import_price = np.fmin(supply.import_price, price + day.setting.market.fee_per_kwh)
        lived = HomeDay(day.setting, member, import_price, np.fmax(supply.export_price, price))
        if plan is not None:
            by_rule = ("battery",) if plan.by_rule else ()
            lived = replace(lived, set_points=plan.set_points[file.name], first=plan.first, by_rule=by_rule)
        days.append(lived)
    return days
