"""Currency codes, for the config and the readers alike."""

# Exchanges that quote in hundredths, with each unit's whole currency.
HUNDREDTHS = {"GBX": "GBP", "ZAC": "ZAR", "ILA": "ILS"}


def currency_code(text: str) -> str | None:
    """Three letters in capitals, or None. Only its small letter tells pence, GBp, from pounds."""
    if text == "GBp":
        return "GBX"
    return text.upper() if len(text) == 3 and text.isascii() and text.isalpha() else None
