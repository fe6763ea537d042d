# pragma version 0.4.3
"""
@title State
@license MIT
@notice Lays out the market's storage, once, for the market and for each of its parts.
"""

from . import books
from . import calendar
from . import challenges
from . import delivery
from . import firm
from . import journal
from . import members
from . import metered
from . import money
from . import runs
from . import sealed
from . import seating
from . import settlement
from . import signing

initializes: journal
initializes: signing
initializes: books
initializes: runs[books := books, journal := journal]
initializes: calendar[books := books, journal := journal, signing := signing]
initializes: seating[books := books, calendar := calendar, journal := journal]
initializes: challenges[books := books, calendar := calendar, journal := journal, runs := runs, signing := signing]
initializes: members[books := books, calendar := calendar, journal := journal, runs := runs, signing := signing]
initializes: money[books := books, calendar := calendar, journal := journal, members := members, signing := signing]
initializes: settlement[books := books, calendar := calendar, challenges := challenges, journal := journal, runs := runs, signing := signing]
initializes: delivery[books := books, calendar := calendar, journal := journal, runs := runs, signing := signing]
initializes: metered[books := books, calendar := calendar, delivery := delivery, journal := journal, runs := runs, signing := signing]
initializes: firm[delivery := delivery, journal := journal]
initializes: sealed[books := books, delivery := delivery, journal := journal, runs := runs, signing := signing]
