"""From candidates to the channels of an export: each counted once, and named."""

from collections import Counter
from dataclasses import replace

import numpy as np

from tallywatt.data.meters import vocabulary
from tallywatt.data.meters.candidates import Candidate, Findings
from tallywatt.data.meters.export import Channel
from tallywatt.data.meters.physics import check_power, check_times_of_day
from tallywatt.data.meters.repeats import reconcile
from tallywatt.io.text import quoted


def channels_of(
    candidates: list[Candidate], findings: Findings, *, checked: bool = False, by_member: bool = False
) -> tuple[Channel, ...]:
    """`checked` holds each flow against physics, where words and not codes say what it is."""
    for candidate in candidates:
        _turn_positive(candidate, findings)
    candidates = reconcile(candidates, findings)
    for candidate in candidates:
        if checked and candidate.direction != "other":
            check_power(candidate, findings)
            check_times_of_day(candidate, findings, is_alone=len(candidates) == 1)
        _explain(candidate, findings)
    return _named(candidates, by_member)


def _turn_positive(candidate: Candidate, findings: Findings) -> None:
    kwh = candidate.channel.kwh
    if not (kwh < 0).any():
        return
    if candidate.direction == "export" and not (kwh > 0).any():
        findings.say("Export is written as negative, and is turned positive.")
        candidate.channel = replace(candidate.channel, kwh=np.abs(kwh))
    elif candidate.direction == "import" and not (kwh > 0).any() and not candidate.is_stated:
        findings.doubt(
            f"{quoted(candidate.name)} is never positive, so all of it counts as feed-in. If it is "
            "consumption, remove the signs."
        )
    elif candidate.direction != "other":
        findings.say("Negative readings are flow in the other direction, and lessen the total.")


def _explain(candidate: Candidate, findings: Findings) -> None:
    if candidate.meaning is None and not candidate.repeats and not findings.choices.direction:
        flag = findings.choices.spelled("column", "NAME=export")
        findings.doubt(f"Readings with no direction are assumed to be import. For feed-in, state {flag}.")
    elif candidate.meaning == "other":
        findings.say(f"{quoted(candidate.name)} is no flow through the meter, so it counts as other.")
    elif candidate.meaning == "production" and not candidate.repeats:
        findings.say("Production counts as export, since nothing gives the feed-in itself.")


def _named(candidates: list[Candidate], by_member: bool) -> tuple[Channel, ...]:
    """A channel is called by its direction, with only as much more as tells it from the others."""
    several_meters = len({each.channel.meter for each in candidates}) > 1
    alike = Counter(
        (each.channel.meter, each.meaning if each.meaning == "allocated" else each.direction)
        for each in candidates
    )
    crowded = by_member or any(count > 1 for (_, direction), count in alike.items() if direction != "other")
    has_members, named = any(each.channel.member for each in candidates), []
    for each in candidates:
        channel, is_total = each.channel, each.channel.meter in vocabulary.TOTAL
        own = (
            channel.member
            if channel.member and not each.owner and channel.member not in each.name
            else each.name
        )
        name, member = f"{each.direction} {own if crowded else ''}".strip(), channel.member
        if each.meaning == "allocated":
            name = f"covered by the community {own if crowded else ''}".strip()
        elif is_total and each.meaning in ("import", "export"):
            name = each.meaning
        elif each.direction == "other":
            name = each.name
        if several_meters:
            name, member = f"{name} {channel.meter}".strip(), member or channel.meter
        elif crowded and (each.owner or (has_members and vocabulary.unexplained(each.name))):
            member = member or vocabulary.owner_in(each.name)
        allocation = each.meaning if each.meaning in ("allocated", "surplus") and not is_total else None
        named.append(
            replace(channel, name=name, direction=each.direction, member=member, allocation=allocation)
        )
    return tuple(named)
