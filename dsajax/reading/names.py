"""What columns and rows are commonly called. Patterns match a whole name, as `plain` spells it."""

import re
import unicodedata

from dsajax.reading.numbers import tidy


def simplified(name: str) -> str:
    return "".join(letter for letter in tidy(name).casefold() if letter.isalnum())


def plain(name: object) -> str:
    """In lower case, and without accents, spaces or punctuation."""
    letters = unicodedata.normalize("NFD", simplified(str(name)))
    return unicodedata.normalize("NFC", "".join(each for each in letters if not unicodedata.combining(each)))


def is_called(name: object, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(plain(name)))


def words(name: str) -> list[str]:
    return [plain(each) for each in re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name))]


YEAR = re.compile(".*(year|jahr|annee|anno)|yr|yyyy|y|an|ano|any|jaar|ar|rok|vuosi|ev|y[iı]l|tahun|год|年|년")
MONTH = re.compile(
    ".*(month|monat)(no|num|number)?|mon|mm|m|yyyymm|mois|mes|mese|maand|manad|maned|miesiac|mesic|kuukausi"
    "|honap|ay|bulan|месяц|月|年月|월"
)
DAY = re.compile("days?|dd|d|dayofmonth|date|tag|jour|dia|giorno|dag|dzien|den|paiva|nap|gun|hari|tanggal|день|日|일")
WEEK = re.compile(
    ".*(week(?!ly|day|end$)|woche|semaine|semana(?!l)|settimana(?!l)|vecka|viikko|tydzien|неделя|hafta|週|周|주).*|.*wk|kw|se|ew"
    "|sem(not|pri|epi)?|uge|uke"
)
DATE = re.compile(".*(date|datum|fecha|onset|дата|日付|日期).*|data|dato|dt.*")
TIME = re.compile("t|times?|days?|daynumber|dayofyear|doy|dates?|week|tag|jour|dia|giorno|dag")
EVENT_TIME = re.compile(".*(time|onset|date|infectedat).*|t|days?")
VINTAGE = re.compile(".*(asof|version|issue|revision|vintage|publi|snapshot|referencedate|export|updated|stamp$).*")

COUNT = re.compile("(daily|weekly|new|numberof|n)?(cases|counts?|infections|incidence|confirmed|casecounts?|fallzahl)")
GENERIC_COUNT = re.compile("n|num(ber)?|freq(uency)?|.*value|total|observations?")
LIKELY_COUNT = re.compile(
    f"{COUNT.pattern}|{GENERIC_COUNT.pattern}|cas|(n|num|new|all|total)?pos"
    "|.*(cases|confirm|detect|nachweise|positiv(es?|i|os)|casos|casi|falle|faelle|anzahl).*"
)
EFFORT = re.compile(
    ".*((?<!la)test(s|ed|ati|$)|specimens|samples|swabs|negativ|dose|denominator|providers|sites|reporting|processed"
    "|proben|muestras|pruebas|amostras|prelevements|tamponi).*|neg"
)
RATE = re.compile(".*(rate|per100.*|percent.*|pct|inzidenz|incidence|average|avg|smoothed)")
NEW = re.compile("(new|daily|weekly|nuovi|nuevos|novos|neue).*|.*(new|daily|weekly)")
TOTAL_OF_SOME_KIND = re.compile("tot.*|.*total(es)?")  # over time, or over places and ages
YEAR_TO_DATE = re.compile(".*(ytd|yeartodate).*")
CONCENTRATION = re.compile(".*(concentration|konzentration|copies|viralload|gcperml|gcml).*|conc|load")
REPLICATE = re.compile("(technical|biological)?(replicate|replikat|rep)(id|no|nr|number)?")
NAME = re.compile(".*(name|nombre|denominazione)s?|name.*|nom|nome|naam")
PEOPLE = re.compile("(group)?sizes?|pop(ulation)?|people|n")
PREVALENCE = re.compile(".*beds?|active(cases)?|prevalence|(currently|still)(ill|sick|infect.*)")
ROLLING = re.compile(r".*(rolling|moving|(?<!\d)(7|14|28|seven|fourteen)(days?|d$|d[^aeiou]|tage|jours|dias|giorni)).*")
WITHIN = re.compile(".*(within|deaths?\\d).*")  # as in "deaths within 28 days", which are no rolling sums
AVERAGE = re.compile(".*(average|avg|mean|smoothed|mittel|schnitt|moyenne|media|promedio).*|ma\\d+.*|.*ma\\d+")
KIND = re.compile(
    "target|horizon|outputtype(id)?|quantile|metric|mea?sure|medida|variable|indi[ck]a[td](or|ore|eur)|kennzahl|signal"
)
BREAKDOWN = re.compile("(breakdown|stratif|disaggreg|demographic|dimension).*|strat(um|a)(type|name)?")
CODE = re.compile(".*(code|fips|(geo|region|type)id)|location|nuts\\d?|horizon|pop(ulation|data)?\\d*")

PERSON_ID = re.compile(
    "(case|patient|person|record|subject|participant|individual|fall|caso|paciente|epi)?(id|no|nr|number|code)"
    "|id(case|caso|patient|paciente)|case|patient|person|uid|uuid"
    "|mrn|(nhs|chi|medicalrecord|study|unique|notification)(no|nr|num|number)"
    "|(study|unique|notification|client|resident|national)id|(case|patient|person|record)(num|key|ref|identifier|name)"
)
OF_A_PERSON = re.compile("age(years?|yrs?|months?|at.*|in.*)?|(patient|case)age|alter|edad|idade|eta|sex|gender|sexo")
NO_COUNT = re.compile(
    f".*id|ids?|no|nr|number|case|row|index|year|1|{OF_A_PERSON.pattern}"
    "|(weight|height)(kg|cm)?|bmi|zip(code)?|postcode|lat(itude)?|lon(g|gitude)?|temp(erature)?"
)

ONSET = re.compile(".*(onset|symptom|erkrank|debut|inicio).*")
ADMISSION = re.compile(".*(admission|hospitali[sz]).*")
BIRTH = re.compile(".*(birth|geburt|naissance|nacimiento).*|dob")
SOON_AFTER_ONSET = re.compile(".*(report|confirm|notif|diagnos|admi|hosp|sampl|specimen|test|melde).*")
DEATH = re.compile(
    ".*(death|died|dead|deceased|fatalities|deces|decedut|muert|fallecid|obito|todes|sterbe|verstorben).*|dod|fatal"
)
RECOVERY = re.compile(".*(recover|discharg|cured|genesen|guerison).*")
OUTCOME = re.compile(".*(outcome|resolution|resolved).*")
STATUS_OF_A_CASE = re.compile("(final|clinical|patient|case)?outcome|vitalstatus")

# These match the text of a cell, as `plain` spells it.
INFECTOR = re.compile("(infector|infectedby|(source|index|parent)(case|patient)|contactof)(id|no|nr|number|code)?")
DEAD = re.compile("dead|deaths?|died|deceased|fatal|expired|decede|fallecido|obito|verstorben")
WELL = re.compile("recover(ed|y)?|discharged?|discharged(alive|home)|cured|survived|survivor|gueri|recuperado|genesen")
NOT_ENDED = re.compile(
    "alive|open|active|ill|sick|pending|ongoing|unknown|missing|notdead|censored|transferred|recovering|losttofollowup"
    "|(still|currently)?(hospitali[sz]ed|inhospital|incare|admitted|ill|undertreatment|intreatment|isolated)|icu"
)

# These match the text of a cell.
TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|totalt|sum|summe|gesamt|insgesamt|all|alle|todos|tous|overall|world|both"
    r"|合計|合计|总计|全国|всего|итого)\b.*|00?\+|.* \(?(total|gesamt)\)?",
    re.IGNORECASE,
)
STATUS = re.compile(
    r".*\b(confirmed|cases|infect\w+|recover\w+|deaths?|deceased|died|tests?|tested|active|hospitali\w+)\b.*",
    re.IGNORECASE,
)

_STARTING = re.compile(".*(start|begin|commenc|anfang|debut|inici).*|ini|from|von|desde")
_BOUND_WORDS = {"low", "lower", "lo", "high", "hi", "upper", "min", "max", "lcl", "ucl", "ci", "sd", "bound", "limit"}
_ENDING = re.compile(
    "(week|wk|wochen|period|date)?end(ing|ed|s|e)?(date|day|dt|of.*|on)?|fi[nm]|termin.*|to|until|through|bis"
)


def names_an_end(name: str) -> bool:
    """Whether a column's dates close their intervals, as those of "week ending" do."""
    found = words(re.sub(r"(?i)\bw[/.]e\b", "ending", name))
    return any(map(_ENDING.fullmatch, found)) and not names_a_start(name)


def names_a_start(name: str) -> bool:
    return any(map(_STARTING.fullmatch, words(name)))


def names_a_fact_about_a_person(name: str) -> bool:
    """Counts by age have their band in the name."""
    has_word = any(map(OF_A_PERSON.fullmatch, words(name))) and not re.search(r"\d", name)
    return is_called(name, OF_A_PERSON) or (has_word and not is_called(name, LIKELY_COUNT))


def names_epi_weeks(text: str) -> bool:
    """Unless it says ISO."""
    found = words(text)
    is_epi = any(each in ("ew", "se", "sem", "cdc") or each.startswith(("epi", "mmwr", "semanaepi")) for each in found)
    return is_epi and not any(each.startswith("iso") for each in found)


def names_a_bound(name: str, everyone: list[str]) -> bool:
    """Of another column's interval, as "est_low" is beside "est". A place may be called High Peak."""
    rest = [each for each in words(name) if each not in _BOUND_WORDS]
    return len(rest) < len(words(name)) and (not rest or rest in map(words, everyone))


_SHARE_WORDS = {"share", "prop", "proportion", "fraction", "positivity", "anteil"}
_PERCENT_WORDS = {"percent", "percentage", "pct", "perc", "prozent", "positivity"}


def names_a_level(name: str) -> bool:
    is_scaled = "%" in name or bool(re.search("per(1[0,. ]*k?|million|capita)", plain(name)))
    has_word = not {"rate", *_SHARE_WORDS, *_PERCENT_WORDS}.isdisjoint(words(name))
    return is_scaled or has_word or is_called(name, CONCENTRATION)


def ceiling_named(name: str, highest: float) -> float | None:
    """That of a share or a percentage, if the values keep to it."""
    if highest <= 1 and _SHARE_WORDS.intersection(words(name)):
        return 1.0
    return 100.0 if highest <= 100 and ("%" in name or _PERCENT_WORDS.intersection(words(name))) else None


_RUNNING_WORD = re.compile("a?c?[ck]um|ytd|.*[ck]umul.*|cum(case|death|conf|inc|count).*")
_RUNNING_NAME = re.compile(".*(runningtotal|runningsum|todate).*")


def names_a_running_total(name: str) -> bool:
    """By whole words, since places such as Kumamoto name columns too."""
    return is_called(name, _RUNNING_NAME) or any(map(_RUNNING_WORD.fullmatch, words(name)))
