"""What planning on forecasts adds to a member's model. It shapes the plan, and nobody pays it."""

import numpy as np

from agents.devices.base import DeviceModel
from agents.model.balances.draft import Draft
from agents.public.products import price_scale
from clearing.expressions import Term, sum_squares

# Each is a multiple of the price scale.
_HOLD = 20.0
_EVENNESS = 0.01
_WELCOME = 1e-3


def hedged(draft: Draft) -> tuple[Term, Term] | None:
    """Return a first, cheaper block of import and a first, better paid block of export.

    If the net flow may stray evenly by up to `a` from the planned `x`, the next kWh is imported only with
    the chance `(a + x) / 2a`. Its expected price thus climbs from the export to the import price as `x` goes
    from `-a` to `a`, where a certain forecast has a step at 0:

        cost = h * sum(middle * (u - v) + (import_price - middle) * (u^2 + v^2) / 2a),   0 <= u, v <= a

    So a battery charges most where a surplus is surest, and does not chase each kWh of the mean.
    """
    steering, supply, h = draft.steering, draft.supply, draft.setting.step_h
    if steering is None or steering.hedge_kw is None:
        return None
    half = (supply.import_price - supply.export_price) / 2
    # Where export pays more than import the expected cost is not convex, and the mean must do.
    hedging = (half > 0) & (steering.hedge_kw > 1e-4 * draft.size_kw)
    width_kw, middle = np.where(hedging, steering.hedge_kw, 0.0), h * (supply.export_price + half)
    slope = np.divide(h / 2 * half, width_kw, out=np.zeros(half.size), where=hedging)
    import_kw, export_kw = draft.bounded(width_kw), draft.bounded(width_kw)
    draft.billed_costs += [middle @ import_kw, -middle @ export_kw]
    draft.billed_costs += [sum_squares(import_kw, slope), sum_squares(export_kw, slope)]
    return import_kw, export_kw


def steer(draft: Draft, key: str, device: DeviceModel) -> None:
    """Hold a store to what was decided for it, and break the ties of a plan that looks ahead.

    The hold gives way to a limit of the day itself, such as a hard cap. Ties go to even running, and so equal
    stores get equal plans from every algorithm.
    """
    steering = draft.steering
    if steering is None or not (device.either or device.welcome or key in steering.held_kw):
        return
    size_kw, unit = draft.site[key].size_kw(), draft.setting.step_h * price_scale(draft.setting)
    if not steering.signed:
        flows_kw = [flow for either in device.either for flow in (either.first, either.second)]
        draft.billed_costs += [sum_squares(flow, _EVENNESS * unit / size_kw) for flow in flows_kw]
        draft.billed_costs += [-_WELCOME * unit * output_kw.sum() for output_kw in device.welcome]
    if key in steering.held_kw:
        above_kw, below_kw = draft.bounded(2 * size_kw), draft.bounded(2 * size_kw)
        draft.constraints.append(device.injection_kw - above_kw + below_kw == steering.held_kw[key])
        draft.billed_costs.append(_HOLD * unit * (above_kw + below_kw).sum())
