"""What the usual column names mean."""

import re
import unicodedata
from functools import lru_cache

#: Kinds of column that can place the failures in time. "vague" is any of the others.
CLOCKS = frozenset({"date", "time", "gap", "lifetime", "vague", "unit", "period"})
#: Kinds of column that can tell failures from ends of observation.
FLAGS = ("event", "censored", "censoring", "status")

_FAILURE = r"(?:fail(?:ure|ed)?|fault|event|breakdown|incident|defect|bug|error|outage)"
_FAILURES = rf"(?:{_FAILURE}s?|repairs?|replacements?|arrivals?|occurrences?)"
_UNITS = (
    r"(?:hours|hrs?|h|days|weeks|months|years|minutes|mins?|seconds|secs?|cycles|km"
    r"|miles|kilomet(?:er|re)s|stunden|tage|heures|jours|horas|dias)"
)
_SPAN = rf"(?:times?|{_UNITS})"
_DATE = r"(?:dates?|date ?time|date and time|time ?stamp|datum|fecha)"
_REPORTED = (
    r"(?:occurr?ed|occurrence|report(?:ed)?|created|creation|opened|detected"
    r"|detection|found|logged|raised|submitted|repair|replacement)"
)
_RUNNING = r"(?:cumulative|cumulated|cum|accumulated|running|total)"
_MACHINE = (
    r"(?:system|asset|machine|equipment|device|vehicle|engine|aircraft|pump|turbine"
    r"|compressor|generator|motor|server|locomotive|bus|car"
    r"|truck|serial|anlage|maschine|equipement|equipo|maquina|sistema|systeme)"
)
_PLACE = (
    r"(?:functional loc(?:ation)?|func loc|floc|technischer platz|tag|vin|chassis|host"
    r"|node|instrument|(?:production|assembly) line|elevator|lift|escalator|crane|robot"
    r"|boiler|chiller|conveyor|transformer|inverter|gearbox|valve|fan|vessel|ship|train"
    r"|wagon|trailer|tractor|forklift|printer|router|(?:licen[cs]e|number) plate)"
)
_TAGS = r"(?:id|no|nr|num|number|name|tag|code)"
_TAG = rf"(?: ?{_TAGS})?"
_EQUIPMENT = (
    r"(?:rack|cluster|computer|pc|workstation|streetcar|tram|van|excavator|loader|rig"
    r"|press|pipe|pipe segment|patient|plant item|functional unit)"
)
# Names for systems that are less usual than those of `_KINDS`.
_NAMES_EQUIPMENT = re.compile(
    rf"(?:affected |fleet )?{_EQUIPMENT}{_TAG}|(?:service|fleet|plant) {_TAGS}"
    rf"|affected (?:{_MACHINE}|{_PLACE}|service|unit)|(?:water )?main {_TAGS}"
    rf"|\w+ (?:{_MACHINE}|{_PLACE}|{_EQUIPMENT})(?<!serial)(?<!system) {_TAGS}"
)
_NUMBER_OF = r"(?:(?:number|no|num|n|count) (?:of )?)"
_COUNTED = rf"(?:new )?{_FAILURE}s(?: (?:found|detected|reported|observed|per \w+))?"
_COUNT = rf"(?:counts?|{_COUNTED}|{_NUMBER_OF}{_FAILURES}|{_FAILURES} counts?)"
_OBSERVED = rf"(?:t|age|{_SPAN}|date|observation|obs|watch|follow up|study|test)"

# The first match wins.
_KINDS = {
    "gap": (
        rf"gaps?(?: {_SPAN})?|tbfs?|tbe|ift?|inter ?{_FAILURES}(?: {_SPAN})?"
        rf"|(?:operating )?{_SPAN} between(?: {_FAILURES})?"
        rf"|{_SPAN} since (?:the )?(?:last|previous|prior)(?: {_FAILURES})?"
        rf"|{_FAILURE} (?:gaps?|intervals?)"
    ),
    "lifetime": rf"(?:service )?life(?: ?times?| ?span| {_UNITS})?|lives|lebensdauer",
    "vague": rf"{_SPAN} to (?:{_FAILURE}|fail)s?|ttf",
    "date": (
        rf"(?:(?:{_FAILURE}|{_REPORTED}) ?)?{_DATE}|ausfalldatum|when"
        rf"|{_DATE} (?:of |de )?(?:{_FAILURE}|{_REPORTED}|panne|fall[ao])"
        rf"|(?:{_FAILURE}|{_REPORTED}) (?:at|on)|created|opened|reported|occurred"
    ),
    "time": (
        rf"f?t|times?|age|zeit|ausfallzeit(?:punkt)?|betriebsstunden|temps|tiempo"
        rf"|odometer|mileage|run ?time|(?:{_SPAN}|age) (?:of|at) {_FAILURE}"
        rf"|(?:{_RUNNING} )?(?:{_FAILURE}|{_RUNNING}|operating|elapsed|test|system"
        rf"|execution|cpu|run|engine|arrival) ?(?:{_SPAN}|age)"
        rf"|{_RUNNING} (?:{_SPAN} to {_FAILURE}|tbf|ttf)"
    ),
    "unit": _UNITS,
    "period": r"day|week|month|year|hour|period(?: end)?|(?:week|month) end(?:ing)?",
    "entry": (
        rf"(?:{_OBSERVED} ?)?(?:start|begin|entry|enter(?:ed)?|from|von|beginn)"
        rf"(?: (?:of )?{_OBSERVED})?|t0|time ?[01]|{_OBSERVED} at (?:entry|start)"
        rf"|(?:initial|starting) {_OBSERVED}"
        rf"|(?:left |l)?trunc(?:ation|ated)?(?: {_OBSERVED})?"
    ),
    "exit": (
        rf"(?:{_OBSERVED} ?)?(?:stop|end|exit|to|until|bis|ende)"
        rf"(?: (?:of )?{_OBSERVED})?"
        rf"|t1|time ?2|{_OBSERVED} at (?:exit|end)|censor(?:ing)? {_OBSERVED}"
    ),
    # The two ends of an interval in which a unit failed.
    "bound": (
        rf"(?:left|right|lower|upper|lo|hi|l|r)(?: (?:bound|end|{_OBSERVED}))?"
        r"|last (?:seen )?(?:good|ok|inspection|inspected)"
    ),
    "cumulative": rf"{_RUNNING} (?:{_COUNT}|{_FAILURE})|{_COUNT} {_RUNNING}|cfc",
    "count": rf"{_COUNT}|n|frequency|anzahl|ausfalle|fc",
    "numbering": rf"(?:{_FAILURE} )?(?:no|nr|num|number|index)|{_FAILURE} id|fn",
    "system": rf"{_MACHINE}s?{_TAG}|unit (?:id|no|nr|num|number|name)|tail number",
    # Systems, unless a column of the kinds beside this one names them.
    "place": rf"{_PLACE}{_TAG}",
    "label": r"id|unit|item",
    "event": (
        r"(?:is )?(?:event|fail|failed|failure|dead|died)(?: (?:flag|indicator))?"
        r"|observed|f (?:or )?s|ausfall|ausgefallen|ereignis"
    ),
    "censored": r"(?:is |right )?(?:censored|suspended|suspension|survived)",
    "censoring": r"cens|censor(?:ing)?(?: (?:flag|indicator|status|code))?",
    "status": rf"(?:{_FAILURE} )?(?:status|state)|(?:event )?type|outcome|result|delta",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _KINDS.items()}
_HAPPENINGS = (
    rf"(?:{_FAILURE}s|crashes|tickets|issues|claims|returns|repairs|replacements|stops"
    r"|stoppages|trips|alarms|complaints|problems|leaks|breaks|accidents|cases|calls)"
)
_TALLY = re.compile(
    rf"\b(?:{_HAPPENINGS}|qty|quantity|count|found|detected|reported|opened)\b"
    r"|^(?:total|new)$"
)
_QUANTITY = re.compile(
    rf"counts?|n|freq(?:uency)?|qty|quantity|anzahl|menge|number in (?:state|group)"
    rf"|{_NUMBER_OF}?(?:units|items)"
)
_HOW_MANY = re.compile(r"\b(?:amount|weight|size|count|qty|quantity)$")
# Values cannot tell a cost from a count, or a technician from a machine, so the header
# must. A word that these lists lack may cause a needless warning, but no misreading.
_MEASURE = re.compile(
    r"\b(?:costs?|price|amount|eur|usd|gbp|kosten|couts?|costes?|costos?|spend|expenses?"
    r"|custos?|preis|prix|precio|koszt|charge|fee|invoice|warranty|treated|treatment"
    r"|severity|sev|priority|prio\w*|criticality|impact|urgency|importance|level|rank"
    r"|risk|rating|score|grade|schwere\w*|gravite|gravedad|severidad"
    rf"|downtime|down|outage|duration|dauer|ttr|mttr|labou?r|effort|repair {_SPAN}"
    rf"|to (?:close|complete|resolve|repair|fix)|{_UNITS} open|open {_UNITS}"
    r"|temp|temperature|pressure|load|stress|speed|rpm|volts?|voltage|kv"
    r"|humidity|vibration|weight|height|size|length|diam\w*|depth|delay|affected$|lost"
    r"|[ck]omm?ent\w*|remar[kq]\w*|not(?:es?|as?|iz\w*)|descri[pc]\w*|summary|text|memo"
    r"|title|subject|finding"
    r"|details?|bemerkung\w*|beschreibung|observa[ct]ion(?:s|es))\b"
)
_PROPERTY = re.compile(
    r"\b(?:class|category|type|(?:error|fault|failure|alarm|damage) code"
    r"|mode|cause|causa|ursache|reason"
    r"|symptom|problem|action|component|part|module|subsystem|order|wo|ticket|row|record"
    r"|version|release|build|batch|lot|model|make|vendor|supplier|manufacturer|site|zone"
    r"|shift|crew|team|operator|te[ck]h?ni[ck]\w*|tech|engineer|mechanic|assign\w*|owner"
    r"|inspector|user|who|department|city|town|street|address|district|region|country"
    r"|state|material|direction|weather|contractor"
    rf"|reporter|author|by|weekday|resolution|platform|environment|time|{_UNITS})\b"
)
_MODE = re.compile(r"\b(?:modes?|cause|reason|ursache|mechanism|problem|damage)\b")
_IDENTIFIER = re.compile(r"\b(?:id|key|ref|line)\b")
_RECORD = re.compile(
    rf"(?:(?:work |service )?order|wo|ticket|job|case|claim|notification|auftrag){_TAG}"
    rf"|(?:{_FAILURE}|issue|report|request) (?:id|no|nr|num|number|key|ref)"
)
_DURATION = re.compile(
    r"\b(?:down ?time|down|duration|dauer|m?ttr|delay|labou?r|effort|elapsed|outage"
    r"|(?:repair|stop|lost|response) time|time (?:to|spent|lost)|hours|hrs|minutes)\b"
)
# The dates in a row that are not its failure's: of later steps, or of the asset.
_OTHER_DATE = re.compile(
    r"\b(?:clos|resol|fix|complet|finish|restor|updat|modif|install|commission|purchas"
    r"|manufactur|export|approv|retire|schedul|clear|warrant|birth|deliver|ship)"
    r"|\b(?:end|ended|due|target|built|bought|made|last|next|service|up)\b"
)
_KIND = r"(?:type|category|class|kind|art|typ|tipo|kategorie|categorie)"
_WORK = (
    r"(?:work|wo|work order|order|job|task|maintenance|maint|activity|event|issue"
    r"|ticket|record|notification|pm|work item|auftrags|call|visit|intervention)"
)
_KINDS_OF_WORK = re.compile(rf"{_WORK} ?{_KIND}|{_KIND} of {_WORK}|maint\w* code")
_KINDS_OF_ROWS = re.compile(rf"{_KIND}|activity|maintenance|tracker")
_UNIT_NAMES = {
    "milliseconds": "ms|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?|(?:betriebs)?stunden|heures|horas",
    "days": "d|days?|tage|jours|dias",
    "weeks": "weeks?",
    "months": "months?",
    "years": "years?",
    "cycles": "cycles",
    "km": "km|kilomet(?:er|re)s",
    "miles": "miles",
}
_UNIT_SUFFIX = re.compile(rf" (?:in )?(?:{_UNITS}|s|d|ms|utc|local)$")
_UNIT_WORD = re.compile(rf"{_UNITS}|hour|day|week|month|year|s|d|ms")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_LONGEST_NAME = 100


def fold(name: str) -> str:
    """Set aside letter case and spacing, to compare a name with the caller's."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def words(name: str) -> str:
    """Reduce a name to lower-case words without accents or punctuation."""
    name = re.sub(r"(?<=\w) ?#|^#(?= of|$)", " no ", name)
    letters = unicodedata.normalize("NFKD", name.casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


@lru_cache(maxsize=1024)
def kind_of(name: str) -> str | None:
    """Tell what a column of this name holds, if the name is a usual one."""
    if len(name) > _LONGEST_NAME:
        return None
    bare = _BRACKETS.sub(" ", name)
    spaced = _split_words(bare)
    if kind := _match(words(name)):
        return kind
    kind = _match(words(bare)) or _match(spaced) or _match(_UNIT_SUFFIX.sub("", spaced))
    # Brackets mostly hold a unit, but those of "Time (TBF)" cast doubt on the name.
    remark = words(" ".join(_BRACKETS.findall(name)))
    if kind in ("time", "unit") and re.search("tbf|between|gap|inter|last", remark):
        return "vague"
    if re.search(rf"\b{_RUNNING}\b", remark):
        return {"gap": "vague", "count": "cumulative"}.get(kind or "", kind)
    return kind


def _match(key: str) -> str | None:
    return next((kind for kind, form in _PATTERNS.items() if form.fullmatch(key)), None)


class Header:
    """What a column's name says of it, beyond any usual `kind`."""

    def __init__(self, name: str) -> None:
        text, head = _split_words(name), _head_words(name)
        is_money = any(unicodedata.category(sign) == "Sc" for sign in name)
        #: A cost, a grade, a measurement or a remark.
        self.is_measure = is_money or "%" in name or bool(_MEASURE.search(head))
        #: That, or a span of time, a class or a person.
        self.is_property = self.is_measure or bool(_PROPERTY.search(head))
        #: That, or an ID.
        self.is_attribute = self.is_property or bool(_IDENTIFIER.search(head))
        #: The number of units in a row.
        self.is_quantity = bool(_QUANTITY.fullmatch(text))
        of_failures = re.search(rf"\b{_FAILURE}s\b", text)
        is_other = self.is_measure if of_failures else self.is_attribute
        #: Suits a count of failures, though it has other uses.
        self.is_tally = bool(_TALLY.search(text)) and not is_other
        #: A measure that is also used for a number of things.
        self.may_be_how_many = bool(_HOW_MANY.search(text))
        #: The kind of work in each row, or else some kind that may be.
        self.names_work = any(map(_KINDS_OF_WORK.fullmatch, [text, words(name)]))
        self.names_kinds = self.names_work or bool(_KINDS_OF_ROWS.fullmatch(text))
        #: Equipment, a work order or ticket, a failure, its mode, a span of time.
        self.names_equipment = bool(_NAMES_EQUIPMENT.fullmatch(text))
        self.names_records = bool(_RECORD.fullmatch(text))
        self.names_failure = bool(re.search(rf"\b(?:{_FAILURE}\b|occur|broke)", text))
        self.names_mode = self.names_failure or bool(_MODE.search(text))
        self.names_duration = bool(_DURATION.search(text))
        is_span = re.search(rf"\b{_UNITS}\b", text)
        #: A date that is not that of the failures; "Days in service" is no date.
        self.names_other_date = bool(_OTHER_DATE.search(text)) and not is_span


def _head_words(name: str) -> str:
    """Leave off what only qualifies a name, as in "New this build", "Sev 1 bugs"."""
    text = _split_words(name)
    head = re.split(" (?:of|for|from|by|in|to|between) ", text)[0]
    if counted := re.search(rf"\b{_HAPPENINGS}$", head):
        return counted[0]
    return re.split(" (?:per|this|each|during) ", text)[0]


def unit_in(name: str) -> str | None:
    """Spell out the one unit that a header or a cell names, unless it is scaled."""
    text = _split_words(name)
    scale = r"\d|thousand|hundred|million|\b(?:k|kilo|per)\b|[µμ']"
    found = [u for u, form in _UNIT_NAMES.items() if re.search(rf"\b({form})\b", text)]
    is_plain = len(found) == 1 and not re.search(scale, f"{text} {name}")
    return found[0] if is_plain else None


def stated_unit(name: str) -> str | None:
    """Return `unit_in` a header, unless it is a word in passing, as in "Year end"."""
    is_bracketed = any(map(is_unit, _BRACKETS.findall(name)))
    is_plural = re.search(rf"\b{_UNITS}\b", _split_words(name))
    return unit_in(name) if is_bracketed or is_plural else None


def _split_words(name: str) -> str:
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def is_unit(text: str) -> bool:
    """Tell whether a cell names a unit of time or use."""
    return bool(_UNIT_WORD.fullmatch(words(text)))


def is_units_row(row: list[str]) -> bool:
    """Tell whether a row under the header holds only units, formats or rules."""
    if len(row) == 1:  # a lone dash or remark may stand for a missing value
        return is_unit(row[0]) or bool(re.fullmatch("[-=_]{3,}", row[0]))
    form = r"[-=_: ]*|[$€£%]|[(\[]\D*[)\]]|[dmy]+([-/.][dmy]+){2}"
    return all(is_unit(cell) or re.fullmatch(form, cell.lower()) for cell in row)
