"""The units that a CSV heading names, as factors to MW, $ and hours."""

import re

_POWER = re.compile(r"(?<![a-z])(k|m|g|kilo|mega|giga)?w(?:att)?s?(?=h|2|[^a-z]|$)")
_PER_UNIT = re.compile(r"(?<![a-z])(?:p\.?u\.?h?|per unit)(?![a-z])")
_CURRENCY = r"(?:[$€£]|(?:us\$|usd|eur|gbp|cad|aud|chf|dollar|euro)s?(?![a-z]))"
_MONEY = (
    (
        rf"(?<![a-z])k ?{_CURRENCY}|{_CURRENCY} ?k(?![a-z])|thousand|(?<![\d.])1?[,.']?000s?(?!\d)",
        1e3,
    ),
    (rf"(?<![a-z])(?:mm?|mio\.?|mn) ?{_CURRENCY}|{_CURRENCY} ?mm?(?![a-z])|million", 1e6),
    (r"¢|(?<![a-z])(?:(?:us|euro?)?(?:ct|cent)s?|pence)(?![a-z])|(?<![a-z])[cp] ?(?=/)", 1e-2),
    (r"(?<![a-z])mills?(?![a-z])", 1e-3),
)
_IN_MW = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_FOREIGN = re.compile(
    r"btu|(?<![a-z])(?:[kmg]j|therms?|mvar|yr|year|annual|day|daily|month|min)\b|%"
)
_DIVISOR = re.compile(r"/[ (]*([a-z]+)")
_HOURS = ("h", "hr", "hrs", "hour")


def is_per_energy(heading: str) -> bool:
    """Whether a cost is a price, such as $/MWh, and not a rate, such as $/h."""
    return _POWER.search(_plain(heading)) is not None


def _plain(heading: str) -> str:
    text = heading.lower().replace("_", " ").replace("²", "2")
    return re.sub(r"\b(k|m|g|kilo|mega|giga)[- ](?=w)", r"\1", text)


def factor(heading: str, exponent: int | None, base_mva: float) -> float | None:
    """What a column must be multiplied by, or None if its unit cannot be converted.

    `exponent` is that of the output which a cost multiplies, and None for the output itself.
    """
    text = _plain(heading)
    per_unit = _PER_UNIT.search(text)
    text = re.sub(r"\bper\b", "/", _PER_UNIT.sub(" mw ", text))
    sizes = {_IN_MW[found[:1]] for found in _POWER.findall(text)}
    strange = [x for x in _DIVISOR.findall(text) if x not in _HOURS and not _POWER.match(x)]
    if strange or _FOREIGN.search(text) or len(sizes) > 1 or (exponent == 0 and sizes):
        return None
    mw = base_mva if per_unit else min(sizes, default=1.0)
    if exponent is None:
        return mw
    money = next((size for pattern, size in _MONEY if re.search(pattern, text)), 1.0)
    return money / mw**exponent
