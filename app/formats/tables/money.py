"""Tells a price and its unit from a header, in any currency and the languages of the larger markets."""

import re
import unicodedata
from functools import lru_cache

from app.formats.tables.units import PRICE, Unit

_CODES = (
    "eur|euros?|usd|gbp|chf|nok|sek|dkk|isk|pln|czk|huf|ron|bgn|try|uah|rub|cad|aud|nzd|jpy|cny|rmb|krw|inr|sgd|php|brl|"
    "mxn|clp|zar|kr|zł|kč|ft|lei|yen|dollars?|円|元|원"
)
_SUBUNITS = "c|cts?|cents?|snt|p|pence|øre|öre|ore|rp|rappen|gr|paise|¢"
_CURRENCY = re.compile(rf"\b(?:{_CODES})\b|[€$£¥₹₩₽₺₴]")
_MONEY = re.compile(rf"[€$£¥₹₩₽₺₴] ?|(?<![^\W\d])(?:{_CODES}|{_SUBUNITS})\b ?", re.IGNORECASE)
_PER_ENERGY = re.compile(r"(\w+|[^\w\s])? ?(/|\bper\b|\bpro\b|\bpar\b|\bje\b)? ?(?<![a-z])([km]) ?w ?h[re]?\b")
_PRICE_WORD = re.compile(
    r"price|preis|prijs|pris(?:er|en)?\b|\bprix\b|precio|prezzo|preço|\bcen[ay]\b|hinta|\bhind\b|kaina|\bpreț|цена|ціна|"
    r"価格|价格|电价|プライス|\b(?:lb?mp|rrp|pvpc|hoep)\b"
)
_RATE_WORD = re.compile(r"tarif|tarief|\bspot|day.?ahead|\b(?:epex|rate)\b")
"""Of a price only beside a currency: a meter's tariff is 1 or 2."""
_NO_MONEY = re.compile(r"co ?2|carbon|emis|\b(?:k?g|t|lbs?|l|m3|mj|m*btu|km|mi|[km]wh?)(?: ?/| per )")
_NO_PRICE = re.compile(r"\b(?:area|zone|region|code|type|id|volume|peak|node|currency|unit ?of)\b")


@lru_cache(maxsize=4096)
def _spaced(header: str) -> str:
    """In lower case, with `SpotPriceEUR` and `price_eur_mwh` as words. An opening bracket stays, as a word."""
    text = unicodedata.normalize("NFKC", header[:300])
    text = re.sub(r"(?i)([км])вт.?(?:ч|год)", lambda unit: "kWh" if unit[1] in "кК" else "MWh", text)
    text = re.sub(r"(?i)([km])(wh|w\b|var?)", lambda unit: f" {unit[0].lower()}", text)
    return " ".join(re.sub(r"(?<=[a-z])(?=[A-Z])|[_)\],]", " ", re.sub(r"[(\[]", " ( ", text)).casefold().split())


def price_unit(header: str) -> Unit | None:
    """Per kWh or per MWh, anywhere in a header. `Yard (kWh)` is an energy, and `g/kWh` an emission."""
    text = _spaced(header)
    for found in _PER_ENERGY.finditer(text):
        before, is_per = found[1] or "", found[2] is not None
        is_money = _CURRENCY.fullmatch(before) or (re.fullmatch(_SUBUNITS, before) and len(before) > 1)
        if is_money or (is_per and not _NO_MONEY.search(text)) or (_names_price(text) and _CURRENCY.search(text)):
            return PRICE.units[f"{found[3]}wh"]
    return None


def says_price(header: str) -> bool:
    text = _spaced(header)
    return price_unit(header) is not None or (_names_price(text) and not re.search(r"\b[km]?(wh?|varh?|va)\b", text))


def names_currency(header: str) -> bool:
    return _CURRENCY.search(_spaced(header)) is not None


def is_strong_currency(text: str) -> bool:
    """Whether it names euros, dollars, pounds or francs, in which a kWh costs well under one."""
    return re.search(r"\b(?:euros?|eur|usd|gbp|chf)\b|[€$£]", _spaced(text)) is not None


def denomination(header: str) -> tuple[object, ...]:
    """What two headers differ in if they give one price in other money or for another amount of energy."""
    return *_CURRENCY.findall(_spaced(header)), subunit(header), price_unit(header)


def subunit(header: str) -> str | None:
    """Such as the `ct` of `ct/kWh`."""
    found = re.search(rf"(?<!\w)({_SUBUNITS}) ?(?:/|per|pro)? ?[km]wh", _spaced(header))
    return found[1] if found else None


def without_money(amount: str) -> str:
    """`-€1.20` as `-1.20`, and `8 ct/kWh` as `8 /kWh`."""
    return _MONEY.sub("", amount).strip()


def _names_price(text: str) -> bool:
    is_rate = _RATE_WORD.search(text) and _CURRENCY.search(text)
    return bool(_PRICE_WORD.search(text) or is_rate) and _NO_PRICE.search(text) is None
