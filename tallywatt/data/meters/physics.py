"""Whether a channel's energy could be true: the power that it implies, and its times of day."""

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.candidates import Candidate, Findings
from tallywatt.data.meters.export import Channel
from tallywatt.io.clock import local, shown
from tallywatt.io.sheet import Floats, Ints
from tallywatt.io.text import quoted

MAX_MEAN_KW, MAX_PEAK_KW = 1_000.0, 5_000.0
"""Of a meter whose readings are in W, kW, Wh or kWh by the file's word alone."""
_MAX_KW = 1e8
_SPIKE = 200  # times the 95th percentile
_LONG = 12
_OFTEN = 0.25  # of the night's intervals
_STANDBY, _QUIET = 0.005, 0.03  # the night's share of the energy: of an idle plant, and of a closed shop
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
    is_flat = len(known) > _LONG and peak_kw > 0 and not np.ptp(channel.kwh[known])
    if is_flat and candidate.is_energy and not (candidate.is_count or findings.choices.readings):
        flag = findings.choices.spelled("readings", "cumulative")
        findings.doubt(f"{quoted(candidate.name)} never changes. If it is an idle count, state {flag}.")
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


def check_times_of_day(candidate: Candidate, findings: Findings, is_alone: bool) -> None:
    """Import that follows the sun may be feed-in, and feed-in by night may be import.

    `is_alone` is whether the file has no other series.
    """
    found = _by_hour(candidate.channel, findings)
    if found is None or candidate.source == "user" or findings.choices.direction:
        return
    hours, kwh = found
    if (kwh < 0).any():
        _check_signs(candidate, hours, kwh, findings)
        return
    shares = np.bincount(hours, kwh, 24) / kwh.sum()
    night, name = shares[list(_NIGHT)].sum(), quoted(candidate.name)
    if candidate.direction == "import" and not candidate.is_stated:
        varies = len(np.unique(candidate.channel.kwh[candidate.channel.kwh > 0])) > 3
        # A label that we cannot read may be a word for feed-in, so less will do.
        is_clear = (np.count_nonzero(shares > 0.01) > 3 and varies) or (
            candidate.owner and not candidate.meaning
        )
        if night < _STANDBY and shares[_DAY].sum() > 0.85 and is_clear:
            doubt = f"{name} would be import, but it follows the sun as feed-in does."
            raise findings.ask_role(doubt, candidate.handle, "import", "export")
        if is_alone and _has_an_unknown_name(candidate) and _often_stops(kwh[np.isin(hours, _NIGHT)], kwh):
            doubt = f"{name} would be import, but it often stops at night, as a plant does and no home."
            raise findings.ask_role(doubt, candidate.handle, "import", "export")
        if night < _QUIET and shares[_DAY].sum() > 0.85 and candidate.meaning == "consumption":
            flag = findings.choices.spelled("column", "NAME=export")
            findings.doubt(f"{name} is import, but flows mostly by day. For feed-in, state {flag}.")
    if candidate.direction == "export" and night > 0.1:
        if candidate.source == "around":
            doubt = f"only a title or the file's name calls {name} export, and it flows at night too."
            raise findings.ask_role(doubt, candidate.handle, "import", "export")
        findings.say(f"{night:.0%} of {name} is fed in at night, so it is not from the sun alone.")


def _check_signs(candidate: Candidate, hours: Ints, kwh: Floats, findings: Findings) -> None:
    """Nothing fixes the sign of a net flow, but a home with PV draws by night and feeds in by day."""
    if candidate.direction != "import" or candidate.is_stated:
        return
    if np.mean(kwh[np.isin(hours, _NIGHT)] < 0) > 0.9 and kwh[np.isin(hours, _DAY)].clip(0).any():
        doubt = f"{quoted(candidate.name)} is negative by night, so what is positive may be feed-in."
        raise findings.ask_role(doubt, candidate.handle, "import", "export")


def _has_an_unknown_name(candidate: Candidate) -> bool:
    known = candidate.meaning or candidate.channel.member or candidate.name in vocabulary.APPLIANCE
    return not known and bool(vocabulary.unexplained(candidate.name))


def _often_stops(night_kwh: Floats, kwh: Floats) -> bool:
    """A meter that counts in coarse steps also shows zeros, but only between readings of a step or two."""
    running_kwh, steps_kwh = night_kwh[night_kwh > 0], np.diff(np.unique(kwh))
    if not 0 < len(running_kwh) < (1 - _OFTEN) * len(night_kwh):
        return False
    return bool(np.median(running_kwh) > 3 * steps_kwh.min())


def _by_hour(channel: Channel, findings: Findings) -> tuple[Ints, Floats] | None:
    """Each reading's hour of the day, and its kWh. None if many hours have none."""
    known = np.flatnonzero(~np.isnan(channel.kwh) & (channel.ends_s - channel.starts_s <= 3600))
    if not channel.kwh[known].any():
        return None
    offset = local(channel.starts_s[known[0]], findings.zone).utcoffset()
    hours = (channel.starts_s[known] + int(offset.total_seconds() if offset else 0)) // 3600 % 24
    return (hours, channel.kwh[known]) if len(np.unique(hours)) >= 20 else None
