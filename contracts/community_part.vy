# pragma version 0.4.3
# pragma evm-version prague
"""
@title The market's code for members, money and the calendar
@license MIT
@notice Runs on the market's storage. Called directly it has no operator, member or day, and refuses everything.
"""

from .modules import state

initializes: state

exports: (
    state.calendar.abort,
    state.calendar.clear_again,
    state.calendar.commit,
    state.calendar.commit_plan,
    state.calendar.open_day,
    state.challenges.answer,
    state.challenges.challenge,
    state.challenges.forfeit,
    state.members.admit,
    state.members.appoint,
    state.members.give_mandates,
    state.members.nominate,
    state.members.replace_key,
    state.members.set_away,
    state.members.set_cap,
    state.members.succeed,
    state.money.carry_over,
    state.money.deposit,
    state.money.record_invoices,
    state.money.record_payments,
    state.money.withdraw,
)
