"""`tallywatt operate` for the one day that a public file names."""

from pathlib import Path

from agents.transport.broker import Broker
from agents.transport.bus import log
from tallywatt.day.ledgers import Progress
from tallywatt.deploy.connection import open_bus
from tallywatt.deploy.files import Public
from tallywatt.deploy.operator.roll_call import call_roll
from tallywatt.market import days
from tallywatt.market.folder import open_market


def operate(
    public: Public,
    algorithm: str,
    folder: Path,
    keys: Path,
    rpc: str,
    broker: Broker,
    patience_s: float,
    progress: Progress,
) -> Path:
    """Call the roll, open the day, relay it and settle it. Return its result folder."""
    with open_market(folder, keys, rpc) as market:
        if settled := days.settled_folder(market, public.scenario):
            log("already settled", date=public.scenario.horizon.day)
            return settled
        # An agent gives its first mandate when the roll is called.
        away = days.absences(market, public.scenario, mandates=False)
        scenario, operator = public.scenario.without(away), market.as_operator
        with open_bus(broker, operator.address, [operator.sender.address]) as bus:
            progress("Calling the roll")
            community = call_roll(market, scenario, public.fingerprint, bus, patience_s)
            log("called the roll", date=scenario.horizon.day, present=len(community.scenario.participants))
            try:
                result = days.settle_day(market, community, algorithm, progress)
            except (KeyboardInterrupt, SystemExit):
                # Once all have signed, a settlement may be on its way, and an abort behind it would do harm.
                if not community.has_signed:
                    days.settled_folder(market, scenario)  # aborts the open day, which frees its collateral
                log("stopped", aborted=not community.has_signed)
                raise
            log(
                "settled",
                date=scenario.horizon.day,
                **community.requester.traffic,
                dropped=community.requester.dropped,
            )
            return result
