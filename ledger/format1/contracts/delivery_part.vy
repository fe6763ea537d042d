# pragma version 0.4.3
# pragma evm-version prague
"""
@title The market's delivery code
@license MIT
@notice Runs on the market's storage. Called directly it has no operator and no day, and refuses everything.
"""

from .modules import state

initializes: state

exports: state.delivery.__interface__
