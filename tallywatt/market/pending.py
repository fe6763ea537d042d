"""What a market keeps of an unfinished day, so that a run can be killed at any point.

    unfinished/N.json    day N as the rules settle it; written before the contract is asked to
    unfinished/N/        its results, until the contract has settled it; then they move to days/DATE

The ledger alone says what happened. `tidy` brings the folder into line with it.
"""

import datetime as dt
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import ConfigDict

from ledger.client import MAX_UNFINISHED
from ledger.records import Day, History, Phase
from tallywatt.auditing.verify import member_names, read_summary, verify_results
from tallywatt.io.files import read_text
from tallywatt.io.folder import write_whole
from tallywatt.io.hexadecimal import from_hex
from tallywatt.io.nesting import load_json
from tallywatt.io.stored import read_stored
from tallywatt.market import sealing
from tallywatt.market.folder import MarketFolder
from tallywatt.market.states import States, update_states
from tallywatt.report.page import write_report
from tallywatt.results.register import DAYS
from tallywatt.results.summary import write_summary
from tallywatt.results.writer import write_delivery

_UNFINISHED = "unfinished"
_MAX_BYTES = 2**30


class PendingDay(States):
    model_config = ConfigDict(ser_json_bytes="hex", val_json_bytes="hex")
    date: dt.date
    day: Day


def _path(market: MarketFolder, number: int) -> Path:
    return market.private / _UNFINISHED / f"{number}.json"


def result_folder(market: MarketFolder, date: dt.date) -> Path:
    return market.private / DAYS / date.isoformat()


def stage(market: MarketFolder, kept: PendingDay, write: Callable[[Path], object]) -> None:
    """Put a day on disk before it settles. Its file comes last, and vouches for the results."""
    path = _path(market, kept.day.number)
    path.with_suffix("").mkdir(parents=True)
    write(path.with_suffix(""))
    write_whole(path, kept.model_dump_json())


def read_pending(market: MarketFolder, number: int) -> PendingDay | None:
    path = _path(market, number)
    return read_stored(path, PendingDay, _MAX_BYTES) if path.exists() else None


def is_pending(private: Path, number: int) -> bool:
    return (private / _UNFINISHED / f"{number}.json").exists()


def _summary(folder: Path) -> Any:
    return load_json(read_text(folder / "summary.json", _MAX_BYTES))


def publish(market: MarketFolder, kept: PendingDay, history: History, **measured: Any) -> Path:
    """Move a settled day's results into place. Every step can be repeated, and the move is the last."""
    staged, folder = _path(market, kept.day.number).with_suffix(""), result_folder(market, kept.date)
    summary = _summary(staged) | measured
    summary["ledger"] |= {"head": f"0x{history.head.hex()}", "lasting": True}
    write_summary(staged, summary)
    write_report(staged, history)
    if market.reader.is_sealed and market.reader.status(kept.day.number).phase == Phase.SETTLED:
        sealing.commit_plan(market, kept.day)
    update_states(market.private, kept.by_member())
    market.register.days[kept.date], market.register.timezone = kept.day.number, summary["timezone"]
    market.register.save(market.folder)
    folder.parent.mkdir(exist_ok=True)
    return staged.rename(folder)


def close(market: MarketFolder, date: dt.date, history: History) -> None:
    """Add a delivered day's final bills to its results, and drop its pending file."""
    folder, day = result_folder(market, date), history.days[market.register.days[date]]
    summary = _summary(folder)
    summary["ledger"]["head"] = f"0x{history.head.hex()}"
    write_delivery(folder, day, member_names(folder, day), summary)
    write_report(folder, history)
    _path(market, day.number).unlink(missing_ok=True)


def tidy(market: MarketFolder) -> None:
    """Finish what a killed run left half done, and drop the files of days that have ended."""
    entries = (market.private / _UNFINISHED).glob("[0-9]*")
    for number in sorted({int(entry.stem) for entry in entries if entry.stem.isdecimal()}):
        path, phase = _path(market, number), market.reader.status(number).phase
        staged = path.with_suffix("")
        if phase in (Phase.SETTLED, Phase.DELIVERED, Phase.LAPSED):
            if staged.exists() and (kept := read_pending(market, number)):
                publish(market, kept, market.history())
            if phase == Phase.DELIVERED and (kept := read_pending(market, number)):
                close(market, kept.date, market.history())
        if phase in (Phase.ABORTED, Phase.LAPSED):
            path.unlink(missing_ok=True)
            shutil.rmtree(staged, ignore_errors=True)
    if market.register.on_node and market.operating and not market.reader.is_sealed:
        _follow_reorganisation(market)


def _follow_reorganisation(market: MarketFolder) -> None:
    """Give recent results a new head if the chain has lost theirs, provided that they still verify."""
    for date in sorted(market.register.days)[-MAX_UNFINISHED:]:
        folder = result_folder(market, date)
        if folder.exists() and market.chain.number_of(from_hex(read_summary(folder).ledger.head, 32)) is None:
            history, summary = market.history(), _summary(folder)
            verify_results(folder, read_summary(folder), history)
            summary["ledger"]["head"] = f"0x{history.head.hex()}"
            write_summary(folder, summary)
            write_report(folder, history)
