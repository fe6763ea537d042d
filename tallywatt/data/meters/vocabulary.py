"""What the headers and labels of meter files mean."""

import re
from functools import lru_cache
from typing import Literal

from tallywatt.data.units import shown_unit, stated_unit
from tallywatt.io.words import Words, plain

Meaning = Literal[
    "import",
    "export",
    "consumption",
    "production",
    "net",
    "either",
    "allocated",
    "surplus",
    "other",
    "foreign",
]
"""Import and export pass the meter. Consumption and production may, or may lie behind it. `either` is a word
that utilities use for both, `other` is electricity that is no such flow, and `foreign` is no electricity."""

_TO_GRID = Words("to_grid to_the_grid ins_netz an_netz naar_net aan_net naar_het_net verkkoon til_nett*")
_FROM_GRID = Words("from_grid from_the_grid vom_netz aus_dem_netz van_net van_het_net verkosta fra_nett*")
_EXPORT = Words(
    "export* eksport* *einspeis* *eingespeist* inject* injec* injetada feed_in feedin fed_in infeed received "
    "return returned teruglever* teruggeleverd* vertid* excedent* immess* immissione rucklieferung "
    "ruecklieferung abgabe oddan* inmatning innmating myynti dodavka betaplal* sold surplus outflow "
    "backfeed wprowadzon* экспорт експорт отдача віддача *売電*"
)
_IMPORT = Words(
    "import* *bezug *bezogen* offtake afname delivered levering geleverd soutir* prelev* pobor pobran* "
    "odber uttag uttak osto vetelez* purchased bought inflow импорт імпорт *買電*"
)
_EITHER = Words("lieferung geliefert* netzlieferung")
_PRODUCTION = Words(
    "generat* produ* prod *erzeug* *ertrag* pv solar* photovoltai* fotovoltai* opwek* opgewekt* generacion "
    "prodott* tuotanto vyroba yield inverter wechselrichter omvormer whout"
)
HINTS_AT_FEED_IN = Words(
    "wind windmill wind_farm windpark windrad windkraft* eolien* eolic* turbine* hydropower hydroelectric* "
    "hydro_plant wasserkraft* *kraftwerk chp cogen* bhkw kwk wkk biogas* "
    "sale sales verkauf verkoop vente venta vendita venda salg solgt sprzedaz prodej predaj eladas muuk"
)
"""Plants that run by night too, and sales. Either could also be a name, or the utility's word for import."""
APPLIANCE = Words("wallbox charger charging ev car heat_pump heatpump warmepumpe boiler heating heizung pump")
"""Loads that are often idle."""
_CONSUMPTION = Words(
    "consum* consomm* conso cons usage used load demand *verbrauch* *verbruik forbrug forbruk* *kulutus "
    "zuzycie spotreba tarbimine"
)
_NET = Words("net netto saldo balance bilanz")
_ALLOCATED = Words("eigendeckung allocated allocation covered_by_the_community")
_SURPLUS = Words("gemeinschaftsuberschuss restuberschuss")
_SELF_CONSUMED = "eigenverbrauch direktverbrauch direkt_verbrauch* self_consum* selfconsum* autocons*"
SELF_CONSUMED = Words(_SELF_CONSUMED)
_NOT_A_FLOW = Words(
    f"{_SELF_CONSUMED} anteil uberschuss restnetzbezug erneuerb* batter* powerwall akku forecast "
    "prognose predicted zbilansow* max maxim* min minim* loss losses verlust* contracted"
)
_FOREIGN = Words(
    "reacti* reattiv* reakti* blind* inductive capacitive inductiva capacitiva bierna gas erdgas aardgas gaz "
    "water wasser eau heat warme fernwarme warmte fjernvarme cost costs kosten price prices preis prix prijs "
    "compensation carbon co2"
)
_FOREIGN_UNIT = Words("kvar* varh kva kvah m3 therm therms ccf eur usd gbp aud chf")
_HEAT_PUMP = Words("heat_pump hot_water water_heat*")
_NOT_ENERGY = Words(
    "volt* spannung current strom_a amp* frequen* temp temperatur* *lampotila rate retail factor percent "
    "duration dauer length"
)
_OBIS = re.compile(r"(?<![\d.])(?:\d-\d+:)?([1-8])\.(8|9|29|5)\.(\d)(?![\d.])")
_SIGNED = re.compile(r"(?<![^\W_])(?:[AP]([+-])(?![^\W_])|([+-])[AP](?![^\W_]))")

_VALUE = (
    "value* valeur wert werte messwert waarde valor* volume reading* energy energie energia amount quantity "
    "menge mængde maara state electric* elektri* strom stroom wirkenergie"
)
VALUE = Words(_VALUE)
_COUNT = "cumul* kumul* zahlerstand zaehlerstand meterstand stand index odometer lifetime counter"
COUNT = Words(_COUNT)
READING = Words("reading readings register* state ablesung lectura lettura releve")
"""Said of a running count, and of the energy of an interval."""
_TOTAL = "total totals totale totali sum summe *summe gesamt totaal totalt yhteensa suma razem subtotal"
TOTAL = Words(_TOTAL)
SUMMARY = Words("average avg mean mittel* durchschnitt* gemiddeld* moyenne max maxim* min minim* count")
_TARIFF = (
    "tarif* t1 t2 t3 t4 ht nt *tarif day night peak offpeak off on shoulder dag nacht tag "
    "normaal normal dal piek laag hoog low high hp hc pleines creuses jour nuit f1 f2 f3 punta llano valle"
)
TARIFF = Words(_TARIFF)
PHASE = Words("l1 l2 l3 phase fase")
METER_POINT = Words(
    "mprn mpan nmi ean prm pdl pod cups zahlpunkt* metering_point* customer household lclid malepunkt* "
    "mittauspiste* esiid"
)
IDENTIFIER = Words("id meter serial number nummer nr zahler zahlernummer account tunnus")
PERSON = Words("name member owner home house site building participant mitglied address adresse")
REMARK = Words(
    "status qualit* kvalitet laatu note notes comment* remark* description omschrijving validat* bemerkung "
    "supplier retailer lieferant leverancier plan"
)
_FILLER = Words(
    f"{_VALUE} {_COUNT} {_TOTAL} {_TARIFF} l1 l2 l3 phase fase grid netz power leistung puissance active "
    "activa actief real interval meter sensor gemessen* measured metered in en to from the of de vom ins "
    "van feed fed heures register rate"
)
_NAMELESS = Words("ht nt t1 t2 day night peak offpeak grid energy power energie leistung puissance active")
_LENGTH = re.compile(r"pt?\d+[mhd]|\d+min")


@lru_cache(maxsize=2**12)
def meaning_of(text: str) -> Meaning | None:
    """What stands outside brackets says more than what stands in them."""
    obis = _OBIS.search(text)
    if (text in _FOREIGN and text not in _HEAT_PUMP) or (obis and obis[1] > "2"):
        return "foreign"
    # "Value [kWh/kvarh]" heads rows of both.
    if text in _FOREIGN_UNIT and not shown_unit(text, "power"):
        return "foreign"
    if text in _SURPLUS:
        return "surplus"
    if re.sub(r"(?i)\d+[ _-]?min", "", text) in _NOT_A_FLOW:
        return "other"
    if text in _ALLOCATED:
        return "allocated"
    if obis:
        return "import" if obis[1] == "1" else "export"
    if signed := _SIGNED.search(text):
        return "import" if "+" in signed.groups() else "export"
    return _flow(re.sub(r"\([^()]*\)", " ", text)) or _flow(text)


def _flow(text: str) -> Meaning | None:
    for inward, outward in ((_FROM_GRID, _TO_GRID), (_IMPORT, _EXPORT)):
        if text in inward or text in outward:
            return "net" if text in inward and text in outward else "import" if text in inward else "export"
    if text in _NET:
        return "net"
    if text in _CONSUMPTION:
        # "Solar consumed" is what never reaches the meter.
        return (
            "other" if text in _PRODUCTION else "import" if "grid" in plain(text).split() else "consumption"
        )
    if text in _PRODUCTION:
        return "production"
    if re.match(r"(?:grid|netz)(?: power| energy)?(?: [km]?wh?)?$", plain(text)):
        return "import"
    return "either" if text in _EITHER else None


def is_no_energy(header: str) -> bool:
    """For a header that shows no unit of energy or power."""
    priced = shown_unit(header, "price") or shown_unit(header, "carbon")
    return (
        bool(priced)
        or "%" in header
        or header in _NOT_ENERGY
        or header in REMARK
        or meaning_of(header) == "foreign"
    )


def obis_counts(text: str) -> bool | None:
    """Whether the OBIS code in a header is that of a running count. None without a code."""
    return obis[2] == "8" if (obis := _OBIS.search(text)) else None


@lru_cache(maxsize=2**12)
def register_in(text: str) -> frozenset[str]:
    """The words that name a tariff or a phase. Empty for the whole of a flow."""
    obis, words = _OBIS.search(text), plain(_OBIS.sub(" ", text)).split()
    named = {word for word in words if word in TARIFF or word in PHASE}
    numbers = {word for word in words if named and word in ("1", "2", "3", "4")}
    return frozenset(named | numbers | ({obis[3]} - {"0"} if obis else set()))


def unexplained(text: str) -> tuple[str, ...]:
    """The words that tell neither what flows nor how it is measured. They may say whose it is."""

    def remark(brackets: re.Match[str]) -> str:
        return " " if shown_unit(brackets[0], "power") or brackets[0] in TARIFF else brackets[0]

    bare = _SIGNED.sub(" ", _OBIS.sub(" ", re.sub(r"[(\[][^()\[\]]*[)\]]", remark, text)))
    return tuple(
        word
        for word in re.sub(r"\b24 ?(?:h|hrs?|hours?)\b", "", plain(bare)).split()
        if not (
            meaning_of(word) not in (None, "foreign")
            or word in _FILLER
            or stated_unit(word, "power")
            or _LENGTH.fullmatch(word)
        )
        and word not in register_in(text)
    )


def owner_in(text: str) -> str:
    """A header or a file's name without its direction and unit: "Cottage export (kWh)" gives "Cottage"."""

    def kept(match: re.Match[str]) -> str:
        word = match[0]
        is_unit = len(word) > 1 and stated_unit(word, "power")
        return "" if meaning_of(word) not in (None, "foreign") or is_unit or word in _NAMELESS else word

    text = re.sub(r"(?i)feed[ _-]in|(?:to|from)[ _]grid|off[ _-]peak|[(\[]w[)\]]", "", text)
    text = re.sub(r"[(\[]\s*[)\]]", "", re.sub(r"[^\W_]+", kept, text))
    return re.sub(r"([ _-])[ _-]+", r"\1", text).strip(" _-.,:")
