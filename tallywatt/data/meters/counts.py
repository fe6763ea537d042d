"""A meter's running count: telling it from the energy of each interval, and taking its differences."""

from dataclasses import replace
from typing import Literal

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.candidates import Candidate, Findings
from tallywatt.data.meters.export import Channel
from tallywatt.io.choices import Readings
from tallywatt.io.sheet import Floats
from tallywatt.io.stamps import DAY_S
from tallywatt.io.text import quoted

Shape = Literal["count", "interval", "doubtful", "flat"]
"""Flat values hardly change. They are what their neighbours are, and else energies."""

_FAR = 50  # times its usual rise: so high stands a count, but no load
_BY_CHANCE = 4  # rises in a row, which a load makes once in 120 tries
_NEVER_BY_CHANCE = 12  # once in six billion, but a morning's sun does so too
_JUMP_KW = 100.0
_QUARTER_HOUR_S = 900
_MOST_COMPARED = 20
_LONGEST_DROPOUT = 1000


def take_differences(candidates: list[Candidate], usual: Readings | None, findings: Findings) -> None:
    """Find the counts among a file's series. `usual` is what its layout has."""
    stated = findings.choices.readings
    energies = [each for each in candidates if each.is_energy and not each.channel.is_empty]
    shapes = {each: _shape(each, usual, is_alone=len(energies) == 1) for each in energies}
    counts = [each.channel.kwh for each, shape in shapes.items() if shape == "count"][:_MOST_COMPARED]
    is_mixed = bool(counts) and "interval" in shapes.values()
    for each, shape in shapes.items():
        is_open = shape in ("flat", "doubtful")
        if stated and (is_open or not is_mixed):
            shape = "count" if stated == "cumulative" else "interval"
        elif is_open and counts and not is_mixed:
            shape = "interval" if any(_are_differences(each.channel.kwh, own) for own in counts) else "count"
        if shape == "doubtful" and each.direction != "other":
            doubt = f"{quoted(each.name)} may be a meter's running count, or the energy of each interval."
            raise findings.ask(doubt, "readings", "cumulative", "interval")
        if shape == "count":
            _difference(each, findings)


def _shape(candidate: Candidate, usual: Readings | None, is_alone: bool) -> Shape:
    """The values decide. Words and the layout settle a doubt, and raise one where the values belie them."""
    shape = shape_of(candidate.channel)
    said = "cumulative" if candidate.name in vocabulary.COUNT else usual
    if said is None and shape == "flat" and _may_be_a_small_idle_count(candidate, is_alone):
        return "doubtful"
    if said is None:
        by_code = vocabulary.obis_counts(candidate.name)
        return shape if by_code is None or shape != "doubtful" else "count" if by_code else "interval"
    expected: Shape = "count" if said == "cumulative" else "interval"
    return expected if shape in (expected, "flat", "doubtful") else "doubtful"


def _may_be_a_small_idle_count(candidate: Candidate, is_alone: bool) -> bool:
    """As a new meter's is. With no other series to go by, only a round figure is taken for a flat rate."""
    channel = candidate.channel
    known = channel.kwh[~np.isnan(channel.kwh)]
    if len(known) < _NEVER_BY_CHANCE or not known.all():
        return False
    if candidate.name in vocabulary.READING or vocabulary.obis_counts(candidate.name):
        return True
    is_odd = not (np.ptp(known) or _is_round(known[0]) or _is_round(known[0] * 3600 / channel.step_s))
    return is_alone and is_odd and candidate.meaning != "consumption"


def _is_round(value: float) -> bool:
    return bool(np.isclose(float(f"{value:.2g}"), value))


def _are_differences(values: Floats, counts: Floats) -> bool:
    if len(values) != len(counts) or not np.nansum(values):
        return False
    return any(
        np.allclose(np.diff(counts), own, atol=2e-3, equal_nan=True) for own in (values[1:], values[:-1])
    )


def _difference(candidate: Candidate, findings: Findings) -> None:
    name = quoted(candidate.name)
    if np.count_nonzero(~np.isnan(candidate.channel.kwh)) < 2:
        doubt = f"{name} is a running count, but has one reading, and energy takes two."
        raise findings.ask_role(doubt, candidate.handle, "ignore")
    channel, dropped, broken = differenced(candidate.channel, candidate.at_end)
    candidate.channel, candidate.is_count = channel, True
    findings.say(f"{name} is the meter's running count, so its differences are used.")
    if dropped:
        findings.say(f"Readings of {name} left out, since it comes back to its course after them: {dropped}.")
    if broken:
        findings.say(f"Gaps where {name} falls or leaps, as when a meter is replaced: {broken}.")
    if (longest_s := (channel.ends_s - channel.starts_s).max()) > 1.5 * channel.step_s:
        findings.say(
            f"Its readings are up to {longest_s / 60:,.0f} minutes apart; energy is spread evenly between."
        )


def shape_of(channel: Channel) -> Shape:
    """By the values alone. A count hardly ever falls, and stands far above its rises or rises all day."""
    values = channel.kwh[~np.isnan(channel.kwh)]
    values = -values if (values <= 0).all() else values
    changes = np.diff(values)
    rises, falls = changes[changes > 0], int(np.count_nonzero(changes < 0))
    if falls > max(1, len(rises) / 8) and len(rises) + falls > min(4, len(values) / 10):
        return "interval"
    if not len(rises) or (falls and len(rises) < _BY_CHANCE):
        if falls and len(values) < _NEVER_BY_CHANCE:
            return "interval" if len(values) > 2 else "flat"
        return "doubtful" if len(values) > 1 and _is_an_odd_constant(values, channel.step_s) else "flat"
    far = max(values[0], np.median(values)) > _FAR * np.median(rises)
    # Made-up readings often climb in equal steps. Measured ones do not.
    uneven = len(np.unique(np.round(rises, 9))) > 2
    if falls:  # a meter that was replaced, or a count that starts again each day
        if far and (uneven or values.min() < values.max() / 2):
            return "count" if len(rises) >= 2 * _BY_CHANCE else "doubtful"
        return "doubtful" if uneven and len(rises) >= 2 * _BY_CHANCE else "interval"
    is_long = len(values) >= _NEVER_BY_CHANCE
    if far and len(rises) >= (2 if is_long else _BY_CHANCE):
        return "count"
    if uneven and len(rises) >= _NEVER_BY_CHANCE and channel.ends_s[-1] - channel.starts_s[0] > 0.8 * DAY_S:
        return "count"
    high = values[0] > (3 if len(rises) > 1 else 10) * rises.max()
    idle = is_long and (len(rises) > 1 or values[0] == 0)
    return "doubtful" if len(rises) >= _BY_CHANCE or high or idle else "flat"


def _is_an_odd_constant(values: Floats, step_s: int) -> bool:
    """No real load stays at 1,733.25 kWh, but a register that is idle does. A round figure is a flat rate."""
    level = float(np.median(values))
    size = level * max(1, 3600 / step_s)
    return size > 1000 or ((size > 10 or level > 3) and not _is_round(level))


def differenced(channel: Channel, at_end: bool = True) -> tuple[Channel, int, int]:
    """Return the energy between the readings, and how many readings dropped out and how often it broke off.

    A count that falls or leaps, as when a meter is replaced, leaves a blank.
    """
    known = np.flatnonzero(~np.isnan(channel.kwh))
    counts = channel.kwh[known]
    counts = -counts if (counts <= 0).all() else counts
    sound = np.ones(len(counts), bool)
    for fall in (np.flatnonzero(np.diff(counts) < 0) + 1).tolist():
        before, later = counts[fall - 1], counts[fall : fall + _LONGEST_DROPOUT]
        if not sound[fall - 1]:
            continue
        back = fall + int((later >= before).argmax())
        if back > fall and not np.ptp(counts[fall:back]):
            sound[fall:back] = False  # it stood at zero, or a little too low, and came back
        elif fall > 1 and counts[fall] >= counts[fall - 2] > 0:
            sound[fall - 1] = False  # one reading too high
    instants_s, rises = (channel.ends_s if at_end else channel.starts_s)[known[sound]], np.diff(counts[sound])
    kw = rises * 3600 / np.maximum(np.diff(instants_s), _QUARTER_HOUR_S)
    usual_kw = np.median(kw[kw > 0]) if np.count_nonzero(kw > 0) > 2 else _JUMP_KW / 5
    broken = (rises < 0) | (kw > max(_JUMP_KW, _FAR * usual_kw))
    kwh = np.where(broken, np.nan, rises.round(9))
    energy = replace(channel, starts_s=instants_s[:-1], ends_s=instants_s[1:], kwh=kwh)
    return energy, int(np.count_nonzero(~sound)), int(broken.sum())
