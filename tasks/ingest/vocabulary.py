"""The names that vendors, brokers and spreadsheets give to columns and rows."""

import re
import unicodedata
from functools import lru_cache

_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]\s*$|\s+(?:in\s+)?(?:usd|eur|gbp|chf)$")
_NUMBERING = re.compile(r"^\d\d?[a-z]?[.)] +(?=[^\W\d])")
_PLAIN_LETTERS = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "ı": "i"})


@lru_cache(maxsize=1 << 16)
def fold(name: str) -> str:
    """A name without its case, accents, spaces, punctuation, numbering or trailing unit."""
    text = unicodedata.normalize("NFKD", name).casefold().strip().translate(_PLAIN_LETTERS)
    text = _NUMBERING.sub("", text)
    return "".join(letter for letter in _UNIT.sub("", text) or text if letter.isalnum())


def qualifier(name: str) -> str:
    """The trailing unit or remark that `fold` leaves out, in small letters."""
    found = _UNIT.search(name.casefold().strip())
    return found[0].strip() if found and found.start() else ""


def _names(text: str) -> tuple[str, ...]:
    """Folded names, the most specific first."""
    return tuple(dict.fromkeys(fold(name) for name in text.split()))


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _names(
    "date datum data fecha dato tradedate tradingdate pricedate navdate asof asofdate datadate "
    "dlycaldt caldt observationdate handelstag päivämäärä дата 日期 日付 날짜 datetime timestamp "
    "yyyymmdd yyyymm dates day period month monat mois year jahr année time zeit"
)
CLOCK = _names("time uhrzeit heure hora ora tijd czas")
ASSET = _names(
    "asset ticker symbol tickersymbol symbolcusip symboolisin symbolisin symbole simbolo symbool "
    "tic instrument ric kürzel тикер 代码 コード assetid securityid isin cusip sedol wkn permno "
    "code id security stock fund wertpapier aktie activo titre titolo walor product name assets "
    "tickers symbols pair currencypair"
)
# These never change or pass to another security. The next kind seldom do.
PERMANENT = _names("permno lpermno gvkey permid secid securityid figi compositefigi conid")
LASTING = _names("isin")
ADJUSTED = _names(
    "adjclose adjustedclose adjustedclosingprice closeadj closeadjusted adjusted adjprice "
    "adjustedprice totalreturnindex bereinigterschlusskurs adjschluss clôtureajustée "
    "cierreajustado chiusuraaggiustata fechamentoajustado"
)
CLOSE = _names(
    "close closelast closeprice closingprice closing pxlast lastprice schlusskurs schluss "
    "zuletzt letzter slotkoers slot laatste zamknięcie ostatnio clôture dernier cierre último "
    "chiusura fechamento fecho slutkurs stängningskurs sluttkurs lukkekurs закрытие цена 收盘 "
    "收盘价 終値 종가 price prices prc dlyprc mthprc prccd "
    "kurs koers cours prix precio prezzo preço preis prijs cena"
)
# Each of these is also somebody's ticker, or could be another quantity than a price.
LIKE_CLOSE = _names("last nav settle settlement value")
VOLUME = _names(
    "volume volumes vol volumen wolumen wol volym volumi pxvolume sharestraded dlyvol stücke объем "
    "成交量 出来高 거래량"
)
RETURN = _names(
    "return returns ret totalreturn simplereturn dailyreturn monthlyreturn dlyret mthret rendite "
    "rendement rendimiento rendimento pctchange"
)
# Under these names a minus marks the midpoint of bid and ask, and a letter why there is no return.
SIGNED_PRICE = _names("prc dlyprc mthprc")
CODED_RETURN = _names("ret retx dlyret mthret")
SPLIT = _names(
    "split splits stocksplit stocksplits splitratio splitfactor splitcoefficient dlyfacprc"
)
# The shares added to each one held, and the product of all the splits still to come.
ADDED_SHARES = _names("facshr facpr")
LATER_SPLITS = _names("cfacshr cfacpr dlycumfacshr dlycumfacpr ajexdi ajexm")
DIVIDEND = _names(
    "dividend dividends dividendamount dividendpershare cashdividend divcash exdividend divamt "
    "dlyorddivamt dlynonorddivamt specialdividend dividende dividendo dywidenda"
)
CAPITAL_GAINS = _names("capitalgains")
ACTION_FIELDS = SPLIT + ADDED_SHARES + LATER_SPLITS + DIVIDEND + CAPITAL_GAINS
EX_DATE = _names("exdate exdividenddate exdivdate exdt extag effectivedate executiondate")
ACTION = _names("action actiontype event eventtype type kind")
ACTION_VALUE = _names("value amount ratio factor")
OTHER_FIELDS = ACTION_FIELDS + _names(
    "open high low adjopen adjhigh adjlow adjvolume shrout sharesoutstanding "
    "change vwap openint bid ask turnover erster eröffnung hoch tief hoog laag otwarcie "
    "najwyższy najniższy ouverture plushaut plusbas apertura máximo mínimo massimo minimo "
    "abertura máxima mínima"
)
FIELDS = frozenset(ADJUSTED + CLOSE + LIKE_CLOSE + VOLUME + RETURN + OTHER_FIELDS)

USUAL_QUANTITY = _names(
    "quantity qty shares units sharesheld numberofshares "
    "stückzahl stück stk anzahl bestand menge aantal quantité cantidad quantità quantidade "
    "ilość liczba antal nominal количество 数量 position positions holding holdings"
)
# Beside one of those, the order does not tell which is the shares held.
QUANTITY = USUAL_QUANTITY + _names("unitsheld ownedquantity stücknom stücknominal")
MARKET_VALUE = _names(
    "marketvalue mktval mktvalue currentvalue positionvalue endingvalue endingmarketvalue "
    "totalvalue value valuation kurswert marktwert wert "
    "waarde marktwaarde valeur valorisation valor controvalore wartość amount balance"
)
LOCAL_VALUE = _names("localvalue lokalewaarde wertinlokalwährung valeurlocale valorlocal")
QUOTE = _names("markprice marketprice currentprice shareprice last aktuellerkurs") + CLOSE
MULTIPLIER = _names("multiplier mult")
DESCRIPTION = _names(
    "description name product investmentname securityname securitydescription investment produkt "
    "bezeichnung"
)
# Under these names, accounts are one portfolio unless the config chooses among them.
ACCOUNT = _names("accountnumber accountid account accountname konto depot")
OTHER_ACCOUNT = _names("clientaccountid accountno acct acctnumber kontonummer depotnummer compte")
LOT = _names("lot lotid lotnumber")
ACQUIRED = _names(
    "acquired dateacquired acquireddate acquisitiondate purchasedate datepurchased opendate "
    "opendatetime buydate kaufdatum anschaffungsdatum tradedate"
)
BASIS = _names(
    "adjustedcostbasis adjustedbasis basis costbasis costbasistotal costbasismoney totalcost "
    "totalcostbasis totalbasis bookcost einstandswert anschaffungskosten"
)
COST_PER_SHARE = _names(
    "costpershare costshare costbasispershare basispershare unitcost costperunit pricepaid "
    "costprice costbasisprice purchaseprice einstandskurs kaufkurs"
)
AS_OF = _names("asof asofdate reportdate positiondate valuationdate statementdate stichtag")
HOLDING_PERIOD = _names("term holdingperiod taxterm gainterm longshortterm shortlongterm")
TRANSACTION = _names(
    "settlementdate settledate transactiondate transactiontype transaction action activity "
    "proceeds commission datetime datesold exdate paydate netamount buchungstag"
)
# A table of positions could have one of these too.
LIKE_TRANSACTION = _names(
    "selldate saledate solddate dateclosed closeddate ordertype orderstatus limitprice timeinforce"
)
SHARE_OF_ACCOUNT = _names(
    "percentofaccount ofaccount ofacct percentofportfolio ofportfolio ofholdings depotanteil"
)
SECURITY_TYPE = _names(
    "type kind securitytype assettype instrumenttype assetclass assetcategory putcall callput"
)
ASSET_CLASS = _names(
    "stocks equities equity bonds fixedincome funds mutualfunds etfs options cash aktien fonds"
)
WEIGHT = _names(
    "weight weights weighting targetweight target indexweight portfolioweight allocation "
    "ofnetassets percentofnetassets offund percentoffund ofportfolio gewicht gewichtung weging "
    "poids pondération peso waga"
)
CURRENCY = _names("currency ccy curcd currencyprimary marketcurrency währung devise valuta moneda")
# The currency that a rate prices, and the one that it is in.
PAIRS = [
    (unit + ending, price + ending)
    for unit, price in (("from", "to"), ("base", "quote"), ("source", "target"))
    for ending in ("", "currency", "ccy")
]
SIDE = _names("side longshort positionside direction")
PROBABILITY = _names("probability probabilities prob wahrscheinlichkeit probabilité kans")
SCENARIO = _names("scenario scenarios scenarioid szenario draw sample")
START = _names("start startdate from added dateadded")
END = _names("end enddate ending to thru through until removed dateremoved")

# Parts of the date that spreadsheets keep beside it, each with the numbers that it can be.
CALENDAR = {
    name: range(low, high + 1)
    for names, low, high in (
        ("year yr jahr année", 1800, 2200),
        ("quarter qtr quartal", 1, 4),
        ("month monat mois", 1, 12),
        ("week woche semaine", 0, 54),
        ("day tag jour weekday dayofweek", 0, 31),
    )
    for name in _names(names)
}

YES, NO = words("1 y yes true x ja wahr"), words("0 n no false nein falsch")

_HEADERS = frozenset(DATE + ASSET + QUANTITY + MARKET_VALUE + ACCOUNT + TRANSACTION + WEIGHT)
_ALL = _names("all allaccounts alllots combined consolidated summary aggregate various multiple")
_TOTAL = re.compile(
    r"(?:account|grand|portfolio|sub)?\s*(?:totals?|totaal|totale|totalt|sum|summe|suma|somme|"
    r"gesamt|gesamtsumme|razem|итого|合计|合計)"
    r"(?: (?:market )?(?:value|account|portfolio|positions|holdings|assets)| (?:for|in|of) .*)?"
    r"\W*",
    re.IGNORECASE,
)
_STATISTIC = re.compile(r"(?:average|mean|median|count|min|max):?", re.IGNORECASE)


def heading(marks: str) -> re.Pattern[str]:
    """For a heading that has one of `marks`, and otherwise only words for any securities.

    A count or a currency may stand beside them.
    """
    rest = (
        r"(?:(?:positions?|holdings?|stocks?|equit(?:y|ies)|securities|shares|lots|awards|rsus?|"
        r"funds|etfs?|sales?|sold|open|pending|recently|my|in|total|items?|(?<!\d-)\d+|"
        r"usd|eur|gbp|chf|jpy|cad|aud|nzd|sek|nok|dkk|pln|hkd|sgd)\b|\W)*"
    )
    return re.compile(rf"{rest}(?:{marks})\b{rest}", re.IGNORECASE)


def is_statistic(cell: str) -> bool:
    return _STATISTIC.fullmatch(cell.strip()) is not None


def is_total(cell: str) -> bool:
    return _TOTAL.fullmatch(cell.strip()) is not None or is_statistic(cell)


def is_page(title: str) -> bool:
    return re.match(r"(?:page|seite)\b", title, re.IGNORECASE) is not None


def is_known(name: str) -> bool:
    folded = fold(name)
    return folded in FIELDS or folded in _HEADERS


def names_the_sum(name: str) -> bool:
    """Whether the name of an account or a lot stands for all of them. Max is a person's too."""
    folded = fold(name)
    return folded in _ALL or (is_total(name) and folded != "max")
