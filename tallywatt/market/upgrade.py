"""Moving a market of format 1 to format 2. Each step can be repeated, so it may be killed and run again.

.upgrade/      the new market, until all has moved
format-1/      afterwards, the old one, whole: it still audits, and members can still withdraw from it
"""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from ledger.records import Balance, Standing
from tallywatt.errors import InputError, MarketError
from tallywatt.io.folder import write_whole
from tallywatt.io.stored import read_stored
from tallywatt.market.days import day_name
from tallywatt.market.folder import MarketFolder, create_market, open_market
from tallywatt.market.mandates import renew_defaults
from tallywatt.results.register import AUTHORITY, BEFORE_UPGRADE, DAYS, FILE, LEDGER, Entry, read_register

_DRAFT, _PROGRESS = ".upgrade", "upgrade.json"
_NO_CAP = 2**255 - 1


class _Progress(BaseModel):
    format: Literal[1] = 1
    cash: dict[str, int]
    """What each account held before any money moved."""
    moved: bool = False


@dataclass
class Upgraded:
    elsewhere: list[str] = field(default_factory=list)
    """Members whose key is elsewhere, and who must give their own mandates."""
    money_left: list[str] = field(default_factory=list)
    """Members whose key is elsewhere, and who must move their own tokens."""
    not_admitted: list[str] = field(default_factory=list)
    """Members whose key is elsewhere, and whose debts cannot move without it."""


def upgrade(folder: Path, keys: Path, rpc: str | None) -> Upgraded:
    draft, done = folder / _DRAFT, Upgraded()
    if not ((draft / _PROGRESS).exists() and read_stored(draft / _PROGRESS, _Progress).moved):
        with open_market(folder, keys, rpc) as old:
            _require_ready(old)
            if not (draft / FILE).exists():
                _create(old, draft, keys)
        # An open market refuses to send once its operator has sent elsewhere, so each step opens both anew.
        for step in (_admit, _withdraw, _deposit):
            with (
                open_market(folder, keys, rpc, old.keys) as old,
                open_market(draft, keys, rpc, old.keys) as new,
            ):
                step(old, new, done)
    _swap(folder, draft)
    return done


def _require_ready(old: MarketFolder) -> None:
    if old.format != 1:
        raise InputError(f"{old.folder} is of format {old.format} already.")
    if (old.folder / BEFORE_UPGRADE).exists():
        raise InputError(f"{old.folder / BEFORE_UPGRADE} is in the way. Move it.")
    for number in old.reader.unfinished():
        raise MarketError(
            f"{day_name(old, number)} is unfinished. "
            "Finish it with `tallywatt deliver` or `tallywatt market abort`, and run this again."
        )
    old.history()  # only what passes the audit moves


def _create(old: MarketFolder, draft: Path, keys: Path) -> None:
    view, register = old.reader.view, old.register
    create_market(
        draft,
        keys,
        old.rpc,
        token=None if register.play_money else view("token"),
        operator=register.operator,
        authority=register.authority,
        max_forfeit=min(view("max_forfeit"), 2**104 - 1),
        answer_window_s=view("answer_window_s"),
        ring=old.keys,
    )


def _admit(old: MarketFolder, new: MarketFolder, done: Upgraded) -> None:
    path, balances, accounts = new.folder / _PROGRESS, old.balances(), old.accounts()
    if not path.exists():
        write_whole(
            path, _Progress(cash={name: each.cash for name, each in balances.items()}).model_dump_json()
        )
    for name, entry in old.register.members.items():
        balance = balances[name]
        if min(balance.cash, balance.allowances) < 0 and not old.holds_key_of(name):
            done.not_admitted.append(name)
        elif balance.standing != Standing.STRANGER and name not in new.register.members:
            new.register.members[name] = Entry(addresses=[accounts[name]], meters=entry.meter_keys)
    done.elsewhere = [name for name in new.register.members if not old.holds_key_of(name)]
    new.register.timezone, new.register.after = old.register.timezone, max(old.register.days, default=None)
    new.register.replaces = old.register.market_id
    new.register.save(new.folder)
    names, operator = list(new.register.members), new.operator_of_current
    operator.admit(
        [accounts[name] for name, each in new.balances().items() if each.standing == Standing.STRANGER]
    )
    _carry_over(old, new, {name: balances[name] for name in names})


def _cash_before(new: MarketFolder) -> dict[str, int]:
    """Return what each account of the new market held in the old one, if anything."""
    cash = read_stored(new.folder / _PROGRESS, _Progress).cash
    return {name: cash[name] for name in new.accounts() if cash[name] > 0}


def _withdraw(old: MarketFolder, new: MarketFolder, done: Upgraded) -> None:
    balances = old.balances()
    for name in () if old.register.play_money else _cash_before(new):
        if not old.holds_key_of(name):
            done.money_left.append(name)
        elif balances[name].cash > 0:
            old.as_operator.withdraw(old.key_of(name), balances[name].cash, old.as_operator.sender.address)


def _deposit(old: MarketFolder, new: MarketFolder, done: Upgraded) -> None:
    path, accounts, held = new.folder / _PROGRESS, new.accounts(), new.balances()
    if lacking := {
        accounts[name]: cash - held[name].cash
        for name, cash in _cash_before(new).items()
        if name not in done.money_left and cash > held[name].cash
    }:
        operator = new.operator_of_current
        (operator.fund if old.register.play_money else operator.deposit)(lacking)
    renew_defaults(new, list(new.register.members))
    write_whole(path, read_stored(path, _Progress).model_copy(update={"moved": True}).model_dump_json())


def _carry_over(old: MarketFolder, new: MarketFolder, balances: dict[str, Balance]) -> None:
    operator, authority, accounts, held = (
        new.operator_of_current,
        new.key_of(AUTHORITY),
        new.accounts(),
        new.balances(),
    )
    for name, balance in balances.items():
        key = new.key_of(name) if new.holds_key_of(name) else None
        debts = max(-balance.cash, 0), balance.allowances
        if any(debts) and held[name].cash >= 0 and not held[name].allowances:
            operator.carry_over(accounts[name], *debts, authority, key)
        if key and balance.standing == Standing.AWAY != held[name].standing:
            operator.set_away(key, True)
    if (cap := old.reader.view("cap")) != _NO_CAP:
        # What has been retired stays counted against the cap.
        operator.set_cap(authority, max(cap - old.reader.allowances_used() + operator.allowances_used(), 0))


def _swap(folder: Path, draft: Path) -> None:
    """The old `market.json` is copied first and replaced last. Between the two, only this command goes on."""
    archive = folder / BEFORE_UPGRADE
    if (draft / FILE).exists():
        if not (archive / FILE).exists():
            archive.mkdir(exist_ok=True)
            read_register(folder).save(archive)
        for name in (DAYS, "unfinished", "sent", LEDGER):
            if (folder / name).exists() and not (archive / name).exists():
                (folder / name).rename(archive / name)
        if (draft / LEDGER).exists():
            (draft / LEDGER).rename(folder / LEDGER)
        (draft / FILE).replace(folder / FILE)
    shutil.rmtree(draft)
