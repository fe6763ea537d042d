# pragma version 0.4.3
# pragma evm-version prague
"""
@title The market's code for billing a sealed day
@license MIT
@notice Runs on the market's storage. Called directly it has no day, and refuses everything.
"""

from .modules import state

initializes: state

exports: (state.metered.annul, state.sealed.share_sealed)
