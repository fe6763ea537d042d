"""Whether a scenario's parts fit together, and the members that a part brings with it.

Each rule raises ValueError with the cause and the cure.
"""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from agents.participant import Participant
from agents.public.network import NetworkSection
from agents.public.products import export_pays_more
from agents.public.setting import Setting
from tallywatt.io.text import did_you_mean

NETWORK_OPERATOR = "network operator"


def fitted(participants: Sequence[Participant], setting: Setting) -> list[Participant]:
    """Return the participants, sorted by name, with the network's operators if the file names none."""
    by_name = {participant.name: participant for participant in participants}
    for participant in participants:
        try:
            _check_names(participant, by_name)
            _check_bus(participant, setting.network)
            participant.check(setting)
            _check_federation(participant, by_name, setting)
        except ValueError as error:
            raise ValueError(f'participant "{participant.name}": {error}') from None
    _check_responsibility(participants, setting)
    _check_shares(participants, setting)
    if setting.network is not None:
        _check_network(participants, setting, setting.network)
        participants = _with_operators(participants, setting.network)
    return sorted(participants, key=lambda participant: participant.name)


def _require_known(key: str, named: Iterable[str], names: Collection[str]) -> None:
    for name in named:
        if name not in names:
            cure = did_you_mean(name, names, "Add it, or remove the name.")
            raise ValueError(f'{key} names "{name}", who is not here. {cure}')


def _check_names(participant: Participant, names: Collection[str]) -> None:
    _require_known("partners", participant.partners or (), names)
    _require_known("trading_costs", participant.trading_costs, names)
    _require_known("federation", filter(None, [participant.federation]), names)


def _check_bus(participant: Participant, section: NetworkSection | None) -> None:
    if section is None:
        if participant.bus is not None or participant.operates_network:
            raise ValueError("has a place on a network, but there is none. Add [network], or remove the key.")
    elif participant.bus is not None:
        try:
            section.network.index_of(participant.bus)
        except ValueError as error:
            raise ValueError(f"bus {error}") from None
    elif participant.devices():
        raise ValueError("bus is missing. On a network, everyone with a device needs one.")
    if participant.operates_network and participant.given_keys() - _OPERATOR_KEYS:
        raise ValueError(
            "operates the network, so it can have no devices or partners. Move them to a member."
        )


_OPERATOR_KEYS = {"name", "operates_network", "bus", "allowance_kg", "bank_kg"}


def _check_federation(participant: Participant, by_name: dict[str, Participant], setting: Setting) -> None:
    if participant.federation is None:
        return
    federation, carbon = by_name[participant.federation], setting.carbon
    if federation.devices() or federation.federation is not None or federation.operates_network:
        raise ValueError(
            f'its federation "{federation.name}" has devices, a federation or a network of its own. '
            "A federation needs only a name."
        )
    if participant.partners is not None:
        raise ValueError("trades through its federation, so it cannot name partners. Name them there.")
    # All of a member's energy and carbon passes through its federation, which must cost nothing.
    frictions = {
        "fee_per_kwh": setting.market.fee_per_kwh > 0,
        "an export price above the import price": export_pays_more(setting),
        "wholesale": any(other.wholesale is not None for other in by_name.values()),
        "trading_costs": any(other.trading_costs for other in by_name.values()),
        "tiers": carbon is not None and carbon.tiers is not None,
        "trading = false": carbon is not None and not carbon.trading,
        'responsibility = "consumer"': setting.consumer_answers,
        'pricing = "bargained"': setting.market.pricing == "bargained",
    }
    for friction in (name for name, present in frictions.items() if present):
        raise ValueError(
            f"a federation passes goods on at cost, so it cannot go with {friction}. Remove one."
        )


def _check_responsibility(participants: Sequence[Participant], setting: Setting) -> None:
    if not setting.consumer_answers:
        return
    reason = 'with responsibility = "consumer" each generator sells to all at one price, so it cannot go with'
    if any(each.partners is not None or each.trading_costs for each in participants):
        raise ValueError(f"{reason} partners or trading_costs. Remove one.")
    if setting.carbon is not None and not setting.carbon.trading and setting.carbon.buy_price is None:
        raise ValueError(
            'with responsibility = "consumer" a generator needs allowances for what rounding leaves unsold. '
            "Set buy_price under [carbon], or remove trading = false."
        )
    if export_pays_more(setting):
        raise ValueError(f"{reason} an export price above the import price. Remove one.")


def _check_shares(participants: Sequence[Participant], setting: Setting) -> None:
    if setting.market.cover != "shares":
        return
    providers = [each for each in participants if each.profile().covers_errors]
    for plant in (each for each in participants if each.profile().needs_reserve):
        accepting = (each for each in providers if plant.name in _partners(each, plant))
        if not any(each is not plant and each.name in _partners(plant, each) for each in accepting):
            raise ValueError(
                f'participant "{plant.name}": no partner can take shares of its forecast error. Add one with '
                'a generator or an elastic load, or remove cover = "shares".'
            )
        for key in ("uncertainty", "reserve_kw", "pool"):
            if any(key in device.model_fields_set for device in plant.devices()):
                raise ValueError(
                    f'participant "{plant.name}": {key} sizes reserve, but with cover = "shares" every '
                    "shortfall is shared out. Remove one."
                )


def _partners(participant: Participant, other: Participant) -> Collection[str]:
    return [other.name] if participant.partners is None else participant.partners


def _check_network(participants: Sequence[Participant], setting: Setting, section: NetworkSection) -> None:
    if not any(each.bus is not None and not each.operates_network for each in participants):
        raise ValueError("there is a network, but nobody is on it. Give the participants a bus.")
    shares, uncertain = setting.market.cover == "shares", any(p.profile().needs_reserve for p in participants)
    if section.secure_reserve and uncertain and (shares or section.operator == "atoms"):
        other = 'cover = "shares"' if shares else 'operator = "atoms"'
        raise ValueError(
            f"network: with {other}, its limits hold for the schedule only, and not when plants fall "
            "short. Set secure_reserve = false to accept that."
        )


def _with_operators(participants: Sequence[Participant], section: NetworkSection) -> list[Participant]:
    network = section.network
    wanted: set[int | None] = {None}
    if section.operator == "atoms":  # a branch on which nothing flows needs nobody
        used = [network.index_of(each.bus) for each in participants if each.bus is not None]
        wanted = set()
        for bus in [*used, *np.flatnonzero(np.hypot(*section.other_withdrawals())).tolist()]:
            above: int | None = bus
            while above is not None and above not in wanted:
                wanted.add(above)
                above = network.parents[above]
    named = [
        None if each.bus is None else network.index_of(each.bus)
        for each in participants
        if each.operates_network
    ]
    if len(set(named)) < len(named) or set(named) - wanted:
        raise ValueError(
            'network: with operator = "single" one participant with no bus may operate it, and with "atoms" '
            "one for each bus. Correct operates_network."
        )
    numbers = {bus: number for number, bus in network.numbers}
    added = [
        Participant(name=NETWORK_OPERATOR, operates_network=True)
        if bus is None
        else Participant(
            name=f"{NETWORK_OPERATOR}, bus {numbers.get(bus, network.buses[bus].name)}",
            operates_network=True,
            bus=numbers.get(bus, network.buses[bus].name),
        )
        for bus in wanted - set(named)
    ]
    for name in {each.name for each in added} & {each.name for each in participants}:
        raise ValueError(f'the name "{name}" is kept for the network\'s operator. Choose another.')
    return [*participants, *added]
