"""Energy that a file gives twice: in another form, as a sum of its parts, or as what lies behind the meter.

Whatever is left flows through a meter, and counts once. Where that cannot be told, the file is refused.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.candidates import Candidate, Findings
from tallywatt.data.meters.export import Channel, joined
from tallywatt.data.meters.totals import agree
from tallywatt.io.sheet import Floats
from tallywatt.io.stamps import DAY_S
from tallywatt.io.text import listed, quoted

_GRID = ("import", "export")
_MOST_COMPARED = 12
"""Columns of one meter. A wider file lists members, who are not compared pair by pair."""


def reconcile(candidates: list[Candidate], findings: Findings) -> list[Candidate]:
    """Mark what repeats, and return the candidates with the registers of each flow added up."""
    for total in (each for each in candidates if each.channel.meter in vocabulary.TOTAL):
        findings.say(f"{quoted(total.channel.meter)} sums up the meters, so it counts as other.")
        total.repeats = True
    kept = []
    for meter in _by(candidates, lambda each: (each.channel.meter, each.channel.member)):
        _find_owners(_flows(meter))
        _settle_either(meter, findings)
        _other_forms(meter, findings)
        for flow in _by(_flows(meter), lambda each: (each.owner, each.direction, _is_gross(each))):
            if len(flow) > 1 and _add_registers(flow, findings):
                meter = [each for each in meter if each not in flow[1:]]
        _sums(_flows(meter), findings)
        _behind_the_meter(meter, findings)
        _require_owners(_flows(meter), findings)
        kept += meter
    order = {id(each): index for index, each in enumerate(candidates)}
    return sorted(kept, key=lambda each: order[id(each)])


def _by(candidates: Iterable[Candidate], key: Callable[[Candidate], Hashable]) -> list[list[Candidate]]:
    groups: dict[Hashable, list[Candidate]] = defaultdict(list)
    for each in candidates:
        groups[key(each)].append(each)
    return list(groups.values())


def _flows(candidates: Iterable[Candidate]) -> list[Candidate]:
    return [each for each in candidates if each.direction != "other"]


def _is_gross(candidate: Candidate) -> bool:
    return candidate.meaning in ("consumption", "production", "net")


def _varies(candidate: Candidate) -> bool:
    """Two flat series may agree by chance."""
    known = candidate.channel.kwh[~np.isnan(candidate.channel.kwh)]
    return len(known) > 1 and bool(np.ptp(known) > 1e-9)


def _set_aside(candidate: Candidate, why: str, findings: Findings) -> None:
    findings.say(f"{quoted(candidate.name)} {why}, so it counts as other.")
    candidate.repeats = True


def _find_owners(flows: list[Candidate]) -> None:
    """Words that every column has tell none from another."""
    common = set.intersection(*(set(each.owner) for each in flows)) if flows else set()
    for each in flows:
        each.owner = tuple(word for word in each.owner if word not in common)


def _settle_either(meter: list[Candidate], findings: Findings) -> None:
    directions = {each.direction for each in _flows(meter) if each.meaning}
    for each in (each for each in meter if each.meaning == "either"):
        if len(directions) != 1:
            raise findings.ask_role(
                f"utilities use {quoted(each.name)} for either direction.", each.handle, *_GRID
            )
        each.meaning = "export" if "import" in directions else "import"
        each.owner = ()
        findings.say(f"{quoted(each.name)} is {each.meaning}, since another column has the other direction.")


def _side_by_side(one: Channel, other: Channel, lag_s: int = 0) -> tuple[Floats, Floats]:
    """The kWh of both in the intervals of the coarser, wherever both have a reading."""
    coarse, fine = (one, other) if one.step_s >= other.step_s else (other, one)
    edges_s = np.union1d(coarse.starts_s, coarse.ends_s)
    kwh = [
        each.mean_kw(edges_s + lag) * np.diff(edges_s) / 3600 for each, lag in ((coarse, 0), (fine, lag_s))
    ]
    both = ~np.isnan(kwh[0] + kwh[1])
    return kwh[0][both], kwh[1][both]


def _same_energy(one: Channel, other: Channel) -> bool | None:
    """None if they have no time in common. A count may be stamped at either side of its interval."""
    step_s, verdict = min(one.step_s, other.step_s), None
    for lag_s in (0, step_s, -step_s) if one.step_s == other.step_s else (0,):
        first, second = _side_by_side(one, other, lag_s)
        if not len(first):
            return verdict
        close = np.abs(first - second).sum() <= 0.1 * np.abs(first).sum() + 0.002 * len(first)
        is_coarse = any(own.any() and not (own % 1).any() for own in (first, second))  # in whole kWh
        if verdict := bool(agree(first.sum(), second.sum(), 0.01 + is_coarse) and (close or is_coarse)):
            break
    return verdict


def _other_forms(meter: list[Candidate], findings: Findings) -> None:
    flows = _flows(meter)
    for group in [flows] if len(flows) <= _MOST_COMPARED else _by(flows, lambda each: each.owner):
        for best, lesser in combinations(sorted(group, key=_merit)[: 4 * _MOST_COMPARED], 2):
            may_repeat = best.direction == lesser.direction or not (best.meaning and lesser.meaning)
            if may_repeat and not (best.repeats or lesser.repeats or lesser.source == "user"):
                _compare(best, lesser, findings)


def _compare(best: Candidate, lesser: Candidate, findings: Findings) -> None:
    """A running count beside its differences, power beside energy, or the same energy at two steps."""
    name, same_register = quoted(best.name), best.register == lesser.register
    alike = same_register and (best.owner, best.direction) == (lesser.owner, lesser.direction)
    if best.form == lesser.form and not alike:
        return
    same = _same_energy(best.channel, lesser.channel)
    if same and best.form != lesser.form and (alike or (same_register and _varies(best))):
        if best.meaning is None:
            best.meaning, best.source = lesser.meaning, lesser.source
        _set_aside(lesser, f"repeats {name} {_form(lesser, best)}, and agrees with it", findings)
        _complete(best, lesser, findings)
    elif same is None and alike and best.is_energy == lesser.is_energy and not best.channel.is_empty:
        _set_aside(lesser, f"is joined to {name}, which is for other times", findings)
        best.channel = joined(lesser.channel, best.channel)
    elif best.is_energy and not lesser.is_energy and (alike or not lesser.owner or lesser.register):
        _set_aside(lesser, f"is power, beside the energy under {name}", findings)


def _merit(candidate: Candidate) -> tuple[object, ...]:
    """The finest step first; but power, which may be a peak, only where there is no energy."""
    power, count, step_s = candidate.form
    return candidate.source != "user", power, step_s, count


def _form(lesser: Candidate, best: Candidate) -> str:
    if lesser.is_count != best.is_count or lesser.is_energy != best.is_energy:
        return (
            "as a running count" if lesser.is_count else "as power" if not lesser.is_energy else "as energy"
        )
    return f"at a step of {lesser.channel.step_s / 60:g} minutes"


def _complete(best: Candidate, lesser: Candidate, findings: Findings) -> None:
    """Hourly readings stand in where there are no finer ones. A day's total is too coarse for that."""
    if lesser.is_energy and not lesser.is_count and best.channel.step_s < lesser.channel.step_s < DAY_S / 2:
        both = joined(lesser.channel.take(np.flatnonzero(~np.isnan(lesser.channel.kwh))), best.channel)
        if np.count_nonzero(~np.isnan(both.kwh)) > np.count_nonzero(~np.isnan(best.channel.kwh)):
            best.channel = both
            findings.say("The coarser readings are used for the times that have no finer ones.")


def _add_registers(flow: list[Candidate], findings: Findings) -> bool:
    """Add tariffs or phases up in the first, and return whether that was done. A whole must equal them."""
    by_layout = all(each.source == "layout" for each in flow)
    parts = [each for each in flow if by_layout or each.register]
    wholes = [each for each in flow if each not in parts]
    if (
        not parts
        or len(wholes) > 1
        or (len({each.register for each in parts}) < len(parts) and not by_layout)
    ):
        return False
    if wholes:
        if _same_energy(wholes[0].channel, _added([each.channel for each in parts])):
            for each in parts:
                _set_aside(each, f"is a part of {quoted(wholes[0].name)}", findings)
            return False
        if wholes[0].name in vocabulary.TOTAL or not _take_turns(flow):
            return False
    if not (by_layout or all(each.name in vocabulary.PHASE for each in flow) or _take_turns(flow)):
        for each in flow:  # High Street 1 and High Street 2
            each.owner = each.owner and (each.name,)
        return False
    findings.say(f"{listed([each.name for each in flow])} are parts of one flow, and are added up.")
    flow[0].channel = _added([each.channel for each in flow])
    return True


def _take_turns(registers: Sequence[Candidate]) -> bool:
    """Only one tariff applies at a time, though two may share the interval in which it changes."""
    edges_s = np.unique(
        np.concatenate([(each.channel.starts_s, each.channel.ends_s) for each in registers], axis=1)
    )
    running = np.sum([each.channel.mean_kw(edges_s) > 0 for each in registers], axis=0)
    is_daily = min(each.channel.step_s for each in registers) > DAY_S / 8
    return is_daily or bool(np.count_nonzero(running > 1) <= len(running) / 4)


def _added(channels: Sequence[Channel]) -> Channel:
    """A register may be blank whenever another runs. In one that seldom is, a blank is a gap."""
    edges_s = np.unique(np.concatenate([(each.starts_s, each.ends_s) for each in channels], axis=1))
    kwh = np.array([each.mean_kw(edges_s) for each in channels]) * (np.diff(edges_s) / 3600)
    blank = np.isnan(kwh)
    gap = blank[blank.mean(axis=1) < 0.1].any(axis=0)
    total = np.where(blank.all(axis=0) | gap, np.nan, np.nansum(kwh, axis=0).round(9))
    return replace(channels[0], starts_s=edges_s[:-1], ends_s=edges_s[1:], kwh=total)


def _sums(flows: list[Candidate], findings: Findings) -> None:
    """A column that adds up the others, whether or not it is called a total."""
    has_grid = any(each.meaning in _GRID for each in flows)
    for alike in _by(flows, lambda each: (each.direction, has_grid and _is_gross(each))):
        called = [each for each in alike if each.name in vocabulary.TOTAL and not each.owner]
        whole = called[0] if called else max(alike, key=lambda each: each.total_kwh)
        parts = [each for each in alike if each is not whole]
        if len(parts) < 2 or whole.source == "user":
            continue
        near = agree(whole.total_kwh, sum(each.total_kwh for each in parts), 0.01)
        varies = _varies(whole) and sum(each.total_kwh > 0 for each in parts) > 1
        if near and (called or (varies and _same_energy(whole.channel, _added([p.channel for p in parts])))):
            _set_aside(whole, "is the sum of the other columns", findings)


def _behind_the_meter(meter: list[Candidate], findings: Findings) -> None:
    """Where the flows through the meter are given, gross consumption and production are not further flows."""
    flows = _flows(meter)
    grid = [each for each in flows if each.meaning in _GRID]
    is_one_meter = len(grid) == 2 == len({each.meaning for each in grid}) and not all(
        each.owner for each in grid
    )
    self_consumed = any(each.name in vocabulary.SELF_CONSUMED for each in meter)
    for own in [flows] if is_one_meter else _by(flows, lambda each: each.owner):
        meanings = {each.meaning for each in own}
        for each in (each for each in own if each.meaning not in _GRID and each.source != "user"):
            if each.meaning == "net" and meanings & {"import", "consumption"}:
                _set_aside(each, "is what remains of import after export", findings)
            elif each.direction in meanings and (each.meaning or is_one_meter):
                _set_aside(each, "does not pass the meter as such", findings)
            elif (
                each.meaning == "production"
                and ("import" in meanings or (self_consumed and "consumption" in meanings))
            ) or (each.meaning == "consumption" and {"production", "export"} <= meanings):
                raise findings.ask_role(
                    f"{quoted(each.name)} may be all {each.meaning}, or only what passed the meter.",
                    each.handle,
                    each.direction,
                    "ignore",
                )


def _require_owners(flows: list[Candidate], findings: Findings) -> None:
    """Several columns of one direction must each be somebody else's, and say the same of themselves."""
    for alike in _by(flows, lambda each: each.direction):
        open_ = [each for each in alike if not each.is_stated]
        distinct = len({each.owner for each in alike}) == len(alike) and all(each.owner for each in alike)
        numbered = all(any(not word.isalpha() for word in each.owner) for each in open_)
        uniform = numbered or len({each.meaning for each in open_}) == 1
        # Beside a part that is metered on its own, a total holds that part.
        totals = [each for each in open_ if each.name in vocabulary.TOTAL]
        apart = distinct and uniform and len(totals) in (0, len(open_))
        if len(alike) == 1 or not open_ or (apart and not _is_two_unknown_words(alike)):
            continue
        doubted = max(reversed(open_), key=lambda each: (not each.meaning, bool(each.owner)))
        other = next(each for each in alike if each is not doubted)
        raise findings.ask_role(
            f"nothing shows whether {quoted(doubted.name)} ({doubted.total_kwh:,.3f} kWh) adds to "
            f"{quoted(other.name)} ({other.total_kwh:,.3f} kWh), repeats it, or flows the other way.",
            doubted.handle,
            *_GRID,
            "ignore",
        )


def _is_two_unknown_words(alike: list[Candidate]) -> bool:
    """Neighbours' names, or import and export in a language that we lack? Feed-in is often idle."""
    worded = all(
        not each.meaning and not any(len(w) < 2 or not w.isalpha() for w in each.owner) for each in alike
    )
    idle = (each.total_kwh > 0 and np.mean(each.channel.kwh == 0) > 0.3 for each in alike)
    return worded and (any(idle) or any(each.channel.step_s > 3600 for each in alike))
