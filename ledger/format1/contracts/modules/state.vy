# pragma version 0.4.3
"""
@title State
@license MIT
@notice Lays out the market's storage, once, for the market and for each of its parts.
"""

from . import books
from . import calendar
from . import challenges
from . import clauses
from . import delivery
from . import journal
from . import members
from . import settlement
from . import signing

initializes: journal
initializes: signing
initializes: books[journal := journal]
initializes: clauses[books := books]
initializes: calendar[books := books, clauses := clauses, journal := journal, signing := signing]
initializes: challenges[books := books, calendar := calendar, journal := journal, signing := signing]
initializes: members[books := books, challenges := challenges, journal := journal, signing := signing]
initializes: settlement[books := books, calendar := calendar, clauses := clauses, journal := journal, signing := signing]
initializes: delivery[books := books, calendar := calendar, journal := journal, signing := signing]
