"""Calling the roll of a market's members, for a day or for a plan."""

import logging
from functools import partial

from agents.protocol.remote import OnForecasts
from agents.transport.bus import Bus, log
from tallywatt.day.driver import explained
from tallywatt.deploy.operator.remote import RemoteCommunity
from tallywatt.market.folder import MarketFolder
from tallywatt.market.mandates import objections
from tallywatt.scenario.model import Scenario


def call_roll(
    market: MarketFolder,
    scenario: Scenario,
    fingerprint: bytes,
    bus: Bus,
    patience_s: float,
    forecasts: OnForecasts | None = None,
) -> RemoteCommunity:
    """Mandates are looked at only after the answers, since an agent gives its first one when it is called."""
    objecting = partial(objections, market, scenario.names, scenario.horizon.day)
    with explained(scenario):
        community = RemoteCommunity(
            scenario,
            fingerprint,
            market.accounts(),
            market.as_operator,
            bus,
            patience_s,
            objecting,
            forecasts,
        )
    for name, reason in community.missing.items():
        log("left out", logging.WARNING, member=name, reason=reason)
    return community
