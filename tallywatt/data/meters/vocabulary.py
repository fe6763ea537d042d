"""What the headers and labels of meter files mean."""

import re

from tallywatt.data.units import stated_unit
from tallywatt.io.choices import Direction
from tallywatt.io.words import Words

# Flows through the meter. A file that has these may also list what happens behind it.
_GRID_EXPORT = Words(
    "export* *einspeisung injection injectie injectee feed_in feedin to_grid received returned "
    "teruglevering vertida excedent* immessa immissione"
)
_GRID_IMPORT = Words(
    "import* *bezug offtake afname from_grid delivered levering soutirage soutiree prelevement prelevata"
)
_PRODUCTION = Words("generat* produ* prod *erzeugung pv solar opwek* generacion")
_CONSUMPTION = Words("consum* consomm* conso cons usage load demand *verbrauch verbruik forbrug forbruk")
_OBIS = re.compile(r"(?<![\d.])([12])\.(?:8|9|29)\.\d|\bA([+-])(?!\w)")

COVERED = Words("eigendeckung")
_NOT_A_FLOW = Words(
    "anteil *uberschuss* restnetzbezug eigenverbrauch self_consum* autoconsom* autoconsumo battery forecast "
    "max maximum"
)
NOT_ACTIVE = Words("reactive reactif reactiva blindleistung blindenergie kvar* varh kva m3 therm therms gas")
NOT_READINGS = Words("cost costs kosten price prices preis prix prijs carbon co2 gas")
_NOT_ENERGY = Words("voltage spannung temperatur* tarif* rate retail status quality eur usd gbp aud chf")
VALUE = Words(
    "value* valeur wert messwert waarde valor* volume reading* energy energie amount quantity menge"
)
TOTAL = Words("total sum summe gesamt totaal")
CUMULATIVE = Words("cumul* kumul* zahlerstand zaehlerstand meterstand index odometer")
METER_POINT = Words("mprn mpan nmi ean prm pdl pod cups zahlpunkt* metering_point* customer household lclid")
IDENTIFIER = Words("id meter serial number zahler* account")
PERSON = Words("name member owner home participant mitglied")
_FILLER = Words("ht nt day night peak offpeak grid energy power energie leistung puissance active")


def may_be_energy(header: str) -> bool:
    """For a header that shows no unit of energy or power."""
    return not any(header in words for words in (NOT_ACTIVE, NOT_READINGS, _NOT_ENERGY))


def direction_of(text: str) -> Direction | None:
    if text in COVERED or text in _NOT_A_FLOW:
        return "other"
    if obis := _OBIS.search(text):
        return "import" if (obis[1] or obis[2]) in "1+" else "export"
    known: tuple[tuple[Words, Direction], ...] = (
        (_GRID_EXPORT, "export"),
        (_GRID_IMPORT, "import"),
        (_CONSUMPTION, "import"),
        (_PRODUCTION, "export"),
    )
    return next((direction for words, direction in known if text in words), None)


def is_grid_flow(text: str) -> bool:
    return direction_of(text) != "other" and (text in _GRID_EXPORT or text in _GRID_IMPORT)


def owner_in(text: str) -> str:
    """A header or a file's name without its direction and unit: "Anna export (kWh)" gives "Anna"."""

    def kept(match: re.Match[str]) -> str:
        word = match[0]
        is_unit = len(word) > 1 and stated_unit(word, "power")
        return "" if direction_of(word) or is_unit or word in _FILLER else word

    text = re.sub(r"(?i)feed[ _-]in|(?:to|from)[ _]grid|off[ _-]peak|[(\[]w[)\]]", "", text)
    text = re.sub(r"[(\[]\s*[)\]]", "", re.sub(r"[^\W_]+", kept, text))
    return re.sub(r"([ _-])[ _-]+", r"\1", text).strip(" _-.,:")
