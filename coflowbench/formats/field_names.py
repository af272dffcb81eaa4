"""What the name of a column or a JSON key says: its field, how surely, and its unit.

Most patterns here are matched against the whole of a name's key, which is the name in lower case without spaces and
punctuation: `Src_Port` has the key `srcport`. This module only says what a name could mean. `tables/columns.py` chooses
among the names, and refuses if two are equally likely.
"""

from __future__ import annotations

import re
import unicodedata
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

FIELDS = ("coflow", "weight", "release", "src", "dst", "size")
DEADLINE = "deadline"
"""A field apart: since most objectives ignore it, it plays no part in telling what a file is, and never fails one."""
LABELS = ("coflow", "src", "dst")
"""The fields that hold names and not numbers. Every flow needs all three."""
LONGEST_NAME = 100


class Rank(IntEnum):
    """Of two names for one field, the lower is preferred."""

    # OWN is the field's own name. USUAL and FURTHER are the names in the tables so called below.
    OWN = 0
    USUAL = 1
    VAGUE = 2  # "id", which is as often a row's number
    FURTHER = 3


USUAL = {
    "coflow": "coflowid coflowname job jobid",
    "src": "source srcport sourceport sender from input inputport ingress mapper",
    "dst": "destination dest dstport destport destinationport receiver to output outputport egress reducer target",
    "weight": "w coflowweight",
    "release": "releasetime releasedate releaseround arrival arrivaltime r",
    "size": "demand flowsize units amount volume mb sizemb demandmb",
}
"""For each field, the keys of its common synonyms, with spaces between them."""
IDENTIFIER = "(id|ids|name|label|no|nr|num|number|idx|index)?"
"""An optional ending that leaves the meaning as it is, as in `job_id` or `sender_name`."""
PLACE = "(port|host|node|ip|addr|address|ipaddr|ipaddress|machine|server|rack|tor|rank|gpu|vm|link|mac)?"
"""An optional word for what a port is, as in `src_host` or `dst_rack_id`."""
FURTHER = {  # patterns, for a name in lower case without its unit, spaces and punctuation
    "coflow": f"(coflow|coflows|cf|job|group|flowgroup|shuffle|task|stage|order|collective){IDENTIFIER}|cid|jid|gid",
    "src": f"(flow)?(src|source|sender|send|from|input|in|ingress|mapper|origin|tx){PLACE}{IDENTIFIER}|u|sip|saddr",
    "dst": "(flow)?(dst|dest|destination|receiver|recv|to|output|out|egress|reducer|target|sink|rx)"
    f"{PLACE}{IDENTIFIER}|v|dip|daddr",
    "weight": "(coflow|cf|job|order)?(weight|weights|wt|wgt)|w[ijk]",
    "release": "(coflow|cf|job|order|flow)?(time|t)?"
    "(release|released|releases|arrival|arrivals|arrive|arrived|arr|start|submit|submitted|submission|ready)"
    "(time|times|date|round|slot|at|timestamp|ts)?|r[ijk]",
    "size": "(flow|data|msg|message|transfer|traffic|payload|shuffle)?"
    "(size|sizes|demand|demands|volume|vol|amount|length|len)|data|traffic|load|payload|quantity|qty|processingtime",
}
"""Rarer names, such as `shuffle_id`, `tx_node`, `sink`, `w_j`, `submit_time` and `msg_len`, in the fields' order."""
SIZE_UNIT = "([kmgt]i?|kilo|mega|giga|tera|kibi|mebi|gibi)?(bytes?|bits?)|[kmgt]i?b|octets|packets|pkts"
"""Such as `bytes`, `kbits`, `megabytes`, `mb`, `gib` or `packets`."""
TIME_UNIT = "[mun]s|μs|[mun]?secs?|(milli|micro|nano)?seconds?|millis|micros|nanos|minutes|hours"
"""Such as `ms`, `usec`, `seconds` or `hours`. The shortest units are in `SHORT_UNITS`."""
MILLISECONDS = {
    "ns(ecs?)?|nano.*": Fraction(1, 10**6),
    "[uμ]s(ecs?)?|micro.*": Fraction(1, 1000),
    "ms(ecs?)?|milli.*": Fraction(1),
    "s|sec.*": Fraction(1000),
    "min.*": Fraction(60_000),
    "h|hours": Fraction(3_600_000),
}
"""The milliseconds in each unit of time, by the pattern of its names: `us`, `usec` and `microseconds` are one unit."""
OWN_UNIT = "units?|rounds?|slots?"
"""The instance's own units, as in `size (units)` or `release_round`, which need no conversion."""
UNITS = {"size": f"{SIZE_UNIT}|units", "release": f"{TIME_UNIT}|rounds|slots"}
"""For each field that can have a unit, the pattern of the units that may end its name, as in `size_kb`."""
SHORT_UNITS = {"size": ("b",), "release": ("s", "min", "h")}
"""These count only as a word of their own: `arrivals` is not in seconds."""
MOMENT = "(times?|dates?|rounds?|slots?|at|by|timestamp|ts)?"
"""An optional ending for a point in time, as in `due_date` or `finished_at`."""
OTHER_FIELDS = {  # patterns as in FURTHER, for deadlines and for the tables that are no instances
    DEADLINE: f"(coflow|cf|job|order|flow)?(abs|absolute)?(deadlines?|due|ddl){MOMENT}(abs|absolute)?",
    "completion": "(coflow|cf|job|order)?(time|t)?"
    f"(completions?|completed?|finish|finished|finishing|end|ended|done){MOMENT}|c[ijk]",
    "start": f"(start|first|begin){MOMENT}",
    "length": "length|len|duration|(n|num|numberof)?(rounds|slots)",
    "begin": f"(time|t)?(begin|start){MOMENT}|t0",
    "end": f"(time|t)?(end|finish|stop){MOMENT}|t1",
    "switch": f"(switch|(network)?core){IDENTIFIER}",
    "rate": "(flow|send|sending)?rates?|speed|bandwidth",
}
"""In order: `due_date`, `finished_at`, `first_round`, `num_slots`, `t0`, `stop_time`, `core_id` and `send_rate`."""
RELATIVE_DEADLINE = re.compile(
    r"(?=.*(deadline|due|ddl)).*(rel(?!eas)|duration|offset|delta|after|since|within|slack|from(rel|arr|subm)).*"
)
"""A key with both a word for a deadline and one for a span of time, as of `rel_deadline` or `due_after`.

The `rel` of `release` does not count. Such a column is not taken for the deadlines unless the user names it.
"""
BARE_AMOUNT = re.compile(
    f"(flow|shuffle|transfer|traffic|data|sent|tx|num|n|numberof)?(?P<unit>{SIZE_UNIT})(sent|transferred|count)?"
)
"""A size that is named by its unit, with no word such as `size`: `bytes`, `num_packets` or `bytes_sent`."""

NO_PART = re.compile(
    rf"unnamed\d*|id|idx|index|(row|line|record|seq|sequence){IDENTIFIER}|flow(id|name|no|nr|num|number|idx|index)|fid"
    r"|(coflow|job|flow)?((deadline|due|prio).*|class(id)?)"
)
"""Row numbers, flow ids, deadlines and priorities, which are known to be neither a size nor a release.

Examples are `Unnamed: 0` from pandas, `row_no`, `flow_id`, `due_date` and `job_priority`.
"""
PERHAPS_ROW_NUMBER = ("", "flow", "n", "no", "nr", "num", "number", "i")
"""Keys that may name a row's number as well as an amount, so that the column's cells must decide."""
TIME_WORD = re.compile(
    r".*(time|stamp|arriv|releas).*|dates?|t|t0|ts|at|when|clock|epoch|ticks?|slots?|rounds?|steps?|offset|created"
    rf"|(start|submi|begin|launch|ready|avail|earliest|issue|inject|spawn).*|onset|days?|s|{TIME_UNIT}"
)
"""One word of a name that suggests a time, such as `timestamp`, `t`, `tick` or `launched`.

It can be generous, since a match never makes a column the release. It only makes a reader ask the user.
"""
LATER_TIME = re.compile(r"(end|finish|complet|stop|duration|elapsed|latency|runtime|cct|fct|jct|rtt|timeout).*")
"""One word for when something ended or how long it took, such as `finished` or `cct`: a result, and so no release."""

OUTSIDE_THE_MODEL = {  # a pattern for any word of a name, and the problem that is solved without such data
    r"depend.*|deps?|pred(ecessor)?s?|succ(essor)?s?|preced.*|prereq.*|parents?|child(ren)?|after|requires|waits?"
    r"|dag|stages?|phases?|barriers?": "without dependencies, in which no coflow or flow waits for another",
    r"speeds?|capacit(y|ies)|caps?|bandwidths?|bw|rates?|[kmg]bps": "in which every port moves one unit a round",
    r"paths?|routes?|hops?|via|links?|topology|switch(es)?|cores?": "in which only the ports limit a flow, "
    "and no flow has a fixed path or switch",
    r"delays?|setup|reconfig.*|latenc(y|ies)": "without delays or set-up times",
    r"prio.*|importance|profits?|utility|penalty": "in which only the weights say how much a coflow counts",
    r"repeats?|repetitions?|multiplicity|copies|count|period": "in which each flow is sent once",
}
"""Names such as `depends_on`, `port_speed` or `path`. A match changes no instance, and only adds a notice."""


class Meaning(NamedTuple):
    """What a name says: the field, how surely, and the unit as the name writes it."""

    field: str
    rank: Rank
    unit: str = ""  # empty for none, and for the instance's own units and rounds


def column_key(name: str) -> str:
    """The name in lower case, with only its letters and digits: `Src_Port` gives `srcport`."""
    return re.sub(r"[\W_]+", "", name.casefold())


def _words(name: str) -> list[str]:
    """The name's words in lower case: `arrivalTime_ms` gives `arrival`, `time` and `ms`."""
    # A capital starts a word only after two small letters, so that `MiB` and `kB` stay whole.
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def meaning(name: str) -> Meaning | None:
    """Which of `FIELDS` this name stands for, or None.

    Every cell near the top of a file is asked, so numbers and long texts are ruled out first.
    """
    return None if name[:1].isdigit() or len(name) > LONGEST_NAME else _meaning(name)


@lru_cache(maxsize=4096)
def _meaning(name: str) -> Meaning | None:
    key, further = column_key(name), _further_meaning(name)
    unit = further.unit if further else ""
    for field in FIELDS:
        if key == field:
            return Meaning(field, Rank.OWN)
        if key in USUAL[field].split():
            return Meaning(field, Rank.USUAL, unit)
    return Meaning("coflow", Rank.VAGUE) if key == "id" else further


def _further_meaning(name: str) -> Meaning | None:
    """The meaning by the patterns, after a unit has been split off. The first field that matches is taken."""
    if bare := BARE_AMOUNT.fullmatch(column_key(name)):
        return Meaning("size", Rank.FURTHER, _as_written(bare["unit"], name))
    for field in FIELDS:
        stem, unit = split_unit(name, field)
        if _is_spelling(stem, field):
            return Meaning(field, Rank.FURTHER, unit if field in UNITS else "")
    return None


def _is_spelling(stem: str, field: str) -> bool:
    return bool(re.fullmatch(FURTHER[field], stem)) or stem in USUAL[field].split()


def split_unit(name: str, field: str) -> tuple[str, str]:
    """A name's key without its unit, and the unit, as in `size (KB)`, `size_in_kb` or `arrivalMs`."""
    stem, unit, words = column_key(name), "", _words(name)
    # A unit at the end of the key, perhaps after "in": `sizeinkb` gives `size` and `kb`.
    suffix = re.fullmatch(f"(.+?)(?:in)?({UNITS[field]})", stem) if field in UNITS else None
    # Whatever stands in round or square brackets at the end is the unit, as in `size (KB)` or `arrival [in ms]`.
    if bracket := re.fullmatch(r"([^(\[]+)[(\[](?:in )?([^()\[\]]*)[)\]]\s*", name):
        stem, unit = column_key(bracket[1]), bracket[2].strip()
    elif len(words) > 1 and words[-1] in SHORT_UNITS.get(field, ()):
        stem, unit = "".join(words[:-1]).removesuffix("in"), name.strip()[-len(words[-1]) :]
    elif suffix and (suffix[2] in words or _is_spelling(suffix[1], field)):
        # The unit is a word of its own, or the rest is a known name. So `items` is not `ite` in milliseconds.
        stem, unit = suffix[1], _as_written(suffix[2], name)
    return stem, "" if re.fullmatch(OWN_UNIT, unit.lower()) else unit


def _as_written(unit: str, name: str) -> str:
    """The unit in the name's own capitals, for messages: `mb` in `sizeMB` gives `MB`."""
    return next(reversed(re.findall(re.escape(unit), name, re.IGNORECASE)), unit)


def named_unit(name: str, field: str) -> str:
    """The unit in the name of a column that holds this field, whatever the name otherwise says."""
    known = meaning(name)
    if known and known.field == field:
        return known.unit
    return split_unit(name, field)[1] or next((w for w in _words(name) if re.fullmatch(UNITS[field], w)), "")


def rank_for(name: str, field: str) -> Rank | None:
    """How surely this name means one of `OTHER_FIELDS`, with or without a unit of time. None if it does not."""
    if len(name) > LONGEST_NAME or (field == DEADLINE and is_a_relative_deadline(name)):
        return None
    if column_key(name) == field:
        return Rank.OWN
    stems = column_key(name), _split_time_unit(name)[0]
    return Rank.USUAL if any(re.fullmatch(OTHER_FIELDS[field], stem) for stem in stems) else None


def time_unit(name: str) -> str:
    """The unit in a name such as `deadline_ms`. Empty for none, and for rounds."""
    return _split_time_unit(name)[1]


def milliseconds_in(unit: str) -> Fraction | None:
    """None for a unit that is not on the clock, such as rounds."""
    return next((length for names, length in MILLISECONDS.items() if re.fullmatch(names, unit.lower())), None)


def _split_time_unit(name: str) -> tuple[str, str]:
    return split_unit(name, "release")


def is_a_relative_deadline(name: str) -> bool:
    return bool(RELATIVE_DEADLINE.fullmatch(column_key(name[:LONGEST_NAME])))


def plays_no_part(name: str) -> bool:
    return bool(NO_PART.fullmatch(column_key(name)))


def problem_without(name: str) -> str | None:
    """If data of this name would change the problem: words for the problem that is solved when it is ignored."""
    words = [word.rstrip("0123456789") for word in _words(name[:LONGEST_NAME])]
    for pattern, problem in OUTSIDE_THE_MODEL.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return problem
    return None


def is_a_later_time(name: str) -> bool:
    return any(map(LATER_TIME.fullmatch, _words(name)))


def is_named_like_a_time(name: str) -> bool:
    return any(map(TIME_WORD.fullmatch, _words(name))) and not is_a_later_time(name)
