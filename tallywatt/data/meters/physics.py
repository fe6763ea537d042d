"""Whether a channel's energy could be true: the power that it implies, and its times of day."""

import numpy as np

from tallywatt.data.meters.candidates import Candidate, Findings
from tallywatt.data.meters.export import Channel
from tallywatt.io.clock import local, shown
from tallywatt.io.sheet import Floats
from tallywatt.io.text import quoted

MAX_MEAN_KW, MAX_PEAK_KW = 1_000.0, 5_000.0
"""Of a meter whose readings are in W, kW, Wh or kWh by the file's word alone."""
_MAX_KW = 1e8
_SPIKE = 200  # times the 95th percentile
_LONG = 12
_NIGHT, _DAY = (22, 23, 0, 1, 2), range(7, 19)


def check_power(candidate: Candidate, findings: Findings) -> None:
    channel = candidate.channel
    known = np.flatnonzero(~np.isnan(channel.kwh))
    if not len(known):
        return
    lengths_h = (channel.ends_s - channel.starts_s)[known] / 3600
    kw = np.abs(channel.kwh[known]) / np.maximum(lengths_h, 1 / 60)
    is_large = channel.unit[0] in "MG" or findings.choices.unit is not None
    mean_kw, peak_kw = np.abs(channel.kwh[known]).sum() / lengths_h.sum(), kw.max()
    is_spike = peak_kw > max(MAX_MEAN_KW / 2, _SPIKE * np.percentile(kw[kw > 0], 95)) if peak_kw else False
    if peak_kw > _MAX_KW or (not is_large and (mean_kw > MAX_MEAN_KW or peak_kw > MAX_PEAK_KW or is_spike)):
        when = shown(channel.starts_s[known[kw.argmax()]], findings.zone)
        doubt = (
            f"{quoted(candidate.name)} implies {peak_kw:,.0f} kW at {when}, and {mean_kw:,.1f} kW on average."
        )
        if peak_kw > _MAX_KW:
            raise findings.ask_role(f"{doubt} No meter sees that.", candidate.handle, "meter", "ignore")
        raise findings.ask(f"{doubt} Check that reading, and the unit.", "unit", "Wh", "kWh", "W", "kW")
    if len(known) > _LONG and not candidate.is_count and peak_kw > 0 and not np.ptp(channel.kwh[known]):
        flag = findings.choices.spelled("readings", "cumulative")
        findings.say(f"{quoted(candidate.name)} never changes. If it is an idle count, state {flag}.")
    spacings_s = np.diff(channel.starts_s)
    if (
        not candidate.is_energy
        and len(np.unique(spacings_s)) > 10
        and np.median(spacings_s) > 2 * channel.step_s
    ):
        raise findings.ask_role(
            f"{quoted(candidate.name)} samples power at uneven times, which gives no energy. Export the "
            "meter's energy in its place.",
            candidate.handle,
            "ignore",
        )


def check_times_of_day(candidate: Candidate, findings: Findings) -> None:
    """Import that follows the sun may be feed-in, and feed-in by night may be import."""
    shares = _hourly_shares(candidate.channel, findings)
    if shares is None or candidate.source == "user" or findings.choices.direction:
        return
    night, name = shares[list(_NIGHT)].sum(), quoted(candidate.name)
    if candidate.direction == "import" and not candidate.is_stated:
        varies = len(np.unique(candidate.channel.kwh[candidate.channel.kwh > 0])) > 3
        # A label that we cannot read may be a word for feed-in, so less will do.
        is_clear = (np.count_nonzero(shares > 0.01) > 3 and varies) or (
            candidate.owner and not candidate.meaning
        )
        if night < 0.002 and shares[_DAY].sum() > 0.85 and is_clear:
            doubt = f"{name} would be import, but it follows the sun as feed-in does."
            raise findings.ask_role(doubt, candidate.handle, "import", "export")
    if candidate.direction == "export" and night > 0.1:
        if candidate.source == "around":
            doubt = f"only a title or the file's name calls {name} export, and it flows at night too."
            raise findings.ask_role(doubt, candidate.handle, "import", "export")
        findings.say(f"{night:.0%} of {name} is fed in at night, so it is not from the sun alone.")


def _hourly_shares(channel: Channel, findings: Findings) -> Floats | None:
    """The part of its energy in each hour of the day. None unless it has readings in nearly all of them."""
    known = np.flatnonzero(~np.isnan(channel.kwh) & (channel.ends_s - channel.starts_s <= 3600))
    if not len(known):
        return None
    offset = local(channel.starts_s[known[0]], findings.zone).utcoffset()
    hours = (channel.starts_s[known] + int(offset.total_seconds() if offset else 0)) // 3600 % 24
    kwh = np.bincount(hours, np.maximum(channel.kwh[known], 0), 24).astype(float)
    is_net = (channel.kwh < 0).any()
    return (
        kwh / kwh.sum()
        if np.count_nonzero(np.bincount(hours)) >= 20 and kwh.sum() > 0 and not is_net
        else None
    )
