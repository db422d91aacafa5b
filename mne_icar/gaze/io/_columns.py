"""What a table's columns hold, judged by the names that trackers and people use."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

EYES = ("left", "right", "")


class Column(NamedTuple):
    """A recognised column."""

    position: int
    name: str
    stem: str  # lower case, without the eye, the unit and punctuation
    unit: str | None


Layout: TypeAlias = dict[tuple[str, str], Column]  # by role and eye

_GAZE = (
    "(eye)?(gaze|por|pog|pointofregard|gazepoint|gazepos(ition)?)(2d)?{0}"
    "|{0}(gaze|por)|gazepointondisplayarea({0}|{1})?"
)
_PLAIN = (
    "(eye[12]?|g)?(pos(ition)?|coord(inate)?|screen)?{0}(pos(ition)?|coord(inate)?)?"
)
# The first pattern that fits wins.
_ROLES = {
    "time": [
        "recordingtime(stamp)?|gazetimestamp|systemtimestamp",
        "time(stamp)?s?",
        "t|ts|(gaze|sample|tracker|eyetracker|device|world|rel|unix)time(stamp)?",
        "elapsed(time)?|timeelapsed|zeit",
    ],
    "x": [
        "azimuth",
        _GAZE.format("x", 0),
        "normposx|bpogx",
        _PLAIN.format("x"),
        "(gaze)?horizontal",
    ],
    "y": [
        "elevation",
        _GAZE.format("y", 1),
        "normposy|bpogy",
        _PLAIN.format("y"),
        "(gaze)?vertical",
    ],
    "pupil": ["pupil(diam(eter)?|dm|size|area)?|mappeddiameter", "dia(x|meter)?|pd"],
    "valid": [
        "gazepointvalid(ity)?|b?pogv",
        "(gaze|is)?valid(ity)?(flag|code)?",
        "(gaze)?confidence|worn",
    ],
    "trigger": ["trig(ger)?s?(code|value)?|ttl|eventmarkervalue|portstatus|din|stim"],
    "message": [
        "(sample)?(message|msg)s?|externalevent|annotationname",
        "events?(name|code|type|label)?|markers?|annotations?|user|content",
        "studioevent",
    ],
    "value": ["(external)?eventvalue"],
    "movement": ["eyemovementtype|gazeeventtype|b?eventinfo|category(binocular)?"],
    "sensor": ["sensor|categorygroup"],
    "eye": ["eye"],
    "recording": ["(participant|recording)(name|id)?|subject(id)?"],
}
_COMPILED = {role: list(map(re.compile, found)) for role, found in _ROLES.items()}
_PER_EYE = ("x", "y", "pupil", "valid", "movement")
USER_ROLES = ["time", "trigger", "message"] + [
    f"{role}_{eye}".rstrip("_") for role in _PER_EYE[:4] for eye in EYES
]
# In the order of preference, for tables that give gaze in several units.
_UNITS = {
    "px": "([ad]dcs|dacs)?(px|pix|pixels?)",
    "deg": "deg(rees?)?|dva|°",
    "rad": "rad(ians?)?",
    "fraction": "norm(ali[sz]ed)?|frac(tion)?",
    "media": "mcs(px|norm)",
    "mm": "([ad]dcs|dacs)?mm",
    "cm": "cm",
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis(econds?)?",
    "us": "[uµμ]s(ec)?|micros(econds?)?",
    "ns": "ns|nanos(econds?)?",
}
_UNIT = re.compile("|".join(f"(?P<{unit}>{text})" for unit, text in _UNITS.items()))
_FRACTIONS = re.compile("gazepos2d|gazepointondisplayarea|normpos|b?pog")


def unit_of(word: str) -> str | None:
    """Return our name for a unit."""
    match = _UNIT.fullmatch(word.lower())
    return match.lastgroup if match else None


def find_layout(names: Sequence[str], given: Mapping[str, str] | None) -> Layout | None:
    """Return the columns of a header, or None if it lacks time, x or y."""
    ranked: dict[tuple[str, str], list[tuple[tuple[int, int], Column]]] = {}
    for position, name in enumerate(names):
        for role, eye, rank, stem, unit in _meanings(name[:100]):
            order = list(_UNITS).index(unit or "px") if role in "xy" else 0
            column = Column(position, name, stem, unit)
            ranked.setdefault((role, eye), []).append(((rank, order), column))
    chosen = _chosen(names, given or {})
    if chosen is None:
        return None
    if any(role in "xy" for role, _ in chosen):
        ranked = {key: found for key, found in ranked.items() if key[0] not in "xy"}
    layout = {key: min(found)[1] for key, found in ranked.items()} | chosen
    eyes = [eye for eye in EYES if ("x", eye) in layout and ("y", eye) in layout]
    if not eyes or ("time", "") not in layout:
        return None
    for key, found in ranked.items():
        tied = [column.name for rank, column in found if rank == min(found)[0]]
        if len(tied) > 1 and key[0] in "xy" and key[1] in eyes:
            raise ValueError(
                f"The columns {tied} could each be {key[0]}. Choose with "
                "columns={'x': ..., 'y': ...}."
            )
    if len(eyes) > 1 and "" in eyes:  # the mean of the eyes adds nothing
        del layout["x", ""], layout["y", ""]
    return layout


def _chosen(names: Sequence[str], given: Mapping[str, str]) -> Layout | None:
    folded = [name.casefold() for name in names]
    layout = {}
    for key, name in given.items():
        if name.strip().casefold() not in folded:
            return None
        role, _, eye = key.partition("_")
        position = folded.index(name.strip().casefold())
        position = names.index(name) if name in names else position
        words, unit = _split_unit(name)
        fitting = (found[3:] for found in _meanings(name) if found[0] == role)
        layout[role, eye] = Column(
            position, name, *next(fitting, ("".join(words), unit))
        )
    return layout


@lru_cache(maxsize=4096)
def _meanings(name: str) -> list[tuple[str, str, int, str, str | None]]:
    """Return the role, eye, rank, stem and unit that a name has, if any."""
    words, unit = _split_unit(name)
    for eye, stem in _split_eye(words):
        for role, patterns in _COMPILED.items():
            for rank, pattern in enumerate(patterns):
                if (not eye or role in _PER_EYE) and pattern.fullmatch(stem):
                    implied = "fraction" if _FRACTIONS.match(stem) else None
                    return [(role, eye, rank, stem, unit or implied)]
    return []


def _split_unit(name: str) -> tuple[list[str], str | None]:
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    main, *bracket = re.split(r"[\[(]", name, maxsplit=1)
    words = re.findall(r"[^\W_]+|°", main)
    if bracket:
        return words, unit_of(re.sub(r"[^\w°]", "", bracket[0]))
    for at in reversed(range(len(words))):
        unit = unit_of(words[at])
        if unit and words[at : at + 2] != ["norm", "pos"]:
            rest = [word for word in words[:at] + words[at + 1 :] if word != "in"]
            return rest or ["time" if unit.endswith("s") else ""], unit
    return words, None


def _split_eye(words: list[str]) -> Iterator[tuple[str, str]]:
    """Yield the ways to read a name as an eye and a stem."""
    whole = "".join(words)
    yield "", whole
    for eye in EYES[:2]:
        yield eye, whole.replace(eye, "", 1)
        yield eye, "".join(word for word in words if word != eye[0])
        yield eye, whole.removeprefix(eye[0])
        yield eye, whole.removesuffix(eye[0])
