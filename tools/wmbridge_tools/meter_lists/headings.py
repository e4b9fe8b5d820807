"""What utilities call the columns of a key list, without accents, spaces or case."""

import re
import unicodedata

_METER = (
    "meter|device|module|zaehler|zahler|geraete?|gerate?|compteur|appareil|contador|medidor|contatore|matare|matar"
    "|maler|maaler|mittari|mittarin|licznika?|wodomierza|urzadzenia|meridla|merice|meraca"
)
_NUMBER = "id|no|nr|num|number|nummer|numero|numer|cislo|n|ident"

# Each role has patterns from the surest to the least sure.
ID = (
    r"(radio|funk|w?mbus|oms|secondary|sekundaer|sekundar).*(id|nr|no|number|nummer|add?ress?e?)|.*radiowy"
    r"|(adresse|numero|id)radio",
    rf"({_METER})({_NUMBER})?|({_NUMBER})(d[eui]?|del|do)?({_METER})|id|ident\w*|sn|.*serial.*|.*seri[ea]n?(nr|nummer)"
    r"|.*deserie|.*diserie|.*seryjny|matricola|sarjanumero|(fabrik|fabrikations)(nr|nummer)|(vyrobni|seriove)cislo",
)
KEY = (r".*(key|aes|schlue?ssel|sleutel|nyckel|nogle|noegle|nokkel|klucz|clave|chiave|chave|avain|kulcs).*|cle.*|klic",)
NAME = (
    rf"({_METER})?(name|naam|namn|navn|nimi)|(nom|nome|nombre|nazwa|nazev)(d[eui]|del)?({_METER})?|label|bezeichnung",
    r"description|beschreibung|omschrijving|descrizione|descripcion|libelle|opis|popis|beskrivning|beskrivelse",
    r"location|place|room|flat|apartment|standort|einbauort|raum|wohnung|locatie|emplacement|lieu|piece|logement"
    r"|ubicacion|ubicazione|lokal|lokalizacja|plats|placering|plassering|sijainti|umisteni",
)

_NO_DECOMPOSITION = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "º": ""})


def plain(heading: str) -> str:
    """Return `Zähler-Nr. (8 Stellen)` as `zahlernr`."""
    letters = re.sub(r"[(\[].*", "", heading[:100]).casefold().translate(_NO_DECOMPOSITION)
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", letters))


def columns_named(pattern: str, header: list[str]) -> list[int]:
    return [column for column, heading in enumerate(header) if re.fullmatch(pattern, plain(heading))]
