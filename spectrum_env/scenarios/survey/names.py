"""What the words in a survey mean: the names of columns, units, and the labels of channels."""

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

#: Names of a user's column, the surest first. The first set with a match is the only one tried.
USER_NAMES = (
    re.compile("user"),
    re.compile("user(id|name|no|number)"),
    re.compile("id|(link|node|device|dev|ue|sensor|station|sta|client|mote)(id|name|eui)?"),
)
#: Names that are never taken as the user unasked, but that put a bare `id` or an index in doubt.
MAYBE_USER = re.compile(
    r".*(id|mac|name|addr|address|eui|imei|imsi|serial)|mac.*|src|dst|source|destination|tx|rx"
    r"|sender|receiver|transmitter|gateway|ap|phone|tag|host|location|point|position|site|room"
)
NEVER_USER = re.compile(r".*(time|date|note|comment|remark).*")
MAYBE_CHANNEL = re.compile(r".*(chan|freq).*")
INDEX = re.compile(r"|unnamed0|index")
CHANNEL = re.compile(r"channels?|(channel|chan|ch)(id|number|no|num|nr)?")
FREQUENCY = re.compile(r"(cent(er|re)|carrier|channel)?freq(uency)?(in)?([kmg]?hz)?|(e|nr)?arfcn")
ADVERTISED = re.compile(r"(max(imum)?|nominal|advertised|supported|basic)(bit|data|phy)?rate")
RADIO_KIND = re.compile(r"(radio|network|net)?type|radio|tech(nology)?|rat")
RADIOS = re.compile(r"wi-?fi|wlan|gsm|cdma|wcdma|umts|lte|nr|[2-6]g|bt|ble|bluetooth|lora|zigbee")
PDR = re.compile(r"(mean|avg)?(pdr|prr|(packet)?(delivery|reception)rat(io|e))(percent|pct)?")
#: Names of the other end of a user's link.
LINK_END = re.compile(
    r"(gateway|gtw|gw|receiver|rx|ap|accesspoint|bssid|basestation|bs|cell|enb|enodeb|gnb|sink|anchor"
    r"|peer|parent|neighbou?r|dst|dest|destination|src|source|sender|transmitter|tx)s?"
    r"(id|name|mac|eui|addr|address|node|no|number)?"
)
BROKEN = re.compile(r"#[a-z/0]+[!?]|#n/a|nan|n/a|[-+]?inf(inity)?")  # What a failed formula leaves
NOTHING = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null", "none"})

_QUANTITY = re.compile(r"rssi|snr|sinr|rate|throughput")
_ALIASES = {"sinr": "snr", "throughput": "rate"}
#: Each unit's quantity, and its factor to dBm, dB or Mbit/s.
_UNITS: dict[str, tuple[str, float]] = {"dbm": ("rssi", 1), "db": ("snr", 1)} | {
    prefix + unit: ("rate", factor * (8 if "byte" in unit else 1))
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1), ("g", 1e3))
    for unit in ("bps", "bits", "bit", "bs", "bitss", "bytes", "bytess")
}
_FOREIGN = re.compile(r"[munpµμ]?w|dbw|db[uµμm]v|percent|linear")
_NUMBER = re.compile(
    r"\[?\s*(?:(?:channel|chan|ch)[\s_-]*|_)?(?P<number>[-+]?\d{1,15}(?:[.,]\d{0,20})?(?:e[-+]?\d\d?)?)"
    r"\s*(?P<unit>[kmg]?hz)?\s*\]?"
)
#: A Wi-Fi channel with a side, a partner or a width, such as "36,+1", "36+40" or "36 (80 MHz)".
_BONDED = re.compile(
    r"((?:channel|chan|ch)?[\s_-]*\d{1,3})"
    r"(?:[+\-lu]|\s*,\s*[-+]1|\s*\+\s*\d+|\s*[/(_ ]\s*(?:v?ht|he)?(?:20|40|80|160)\D*|\s*v?ht\d+.?)"
)
TO_MHZ = {"hz": -6, "khz": -3, "mhz": 0, "ghz": 3, None: 0}


class Column(NamedTuple):
    """A column of readings. `channel` is None in a long table; `quantity` None if unnamed."""

    place: int
    name: str
    channel: str | None
    quantity: str | None
    unit: str

    @property
    def factor(self) -> float:
        """From the file's numbers to dBm, dB or Mbit/s."""
        return _UNITS[self.unit][1] if self.unit else 1


def tidy(entry: str) -> str:
    """An entry without outer spaces, and with one code for each letter however it was typed."""
    return (entry if entry.isascii() else unicodedata.normalize("NFKC", entry)).strip()


def likeness(label: str) -> str:
    """What is left of a label without the slips that could split one user in two."""
    return label.lower().rstrip(".")


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.lower())


def _spelt(entry: str) -> str:
    """In lower case, with "per second" as "/s", and the bytes of "MB/s" spelt out."""
    entry = re.sub(r"(?<![a-zA-Z])([kKMG]?)B(/s|ps)(?![a-z])", r"\1byte/s", entry)
    return re.sub(r"([\s_]*per[\s_]*|/)sec(ond)?", "/s", entry.strip().lower())


def unit_of(entry: str) -> str:
    """The unit that an entry names, of ours or not; "" if it is none."""
    unit = plain(_spelt(entry))
    return (
        "%"
        if entry.strip(" ()[]") == "%"
        else unit * (unit in _UNITS or bool(_FOREIGN.fullmatch(unit)))
    )


def quantity_of(unit: str) -> str | None:
    """What a `plain` unit measures, if it is one that can be read."""
    return _UNITS[unit][0] if unit in _UNITS else None


def recognised(place: int, entry: str, wide: bool) -> Column | None:
    """The column, if its name is only a quantity, a unit and, if `wide`, a channel's number."""
    name = _spelt(entry)
    named = _QUANTITY.search(name)
    rest = re.sub(r"mean|average|avg|channel|chan|ch|\bin\b", " ", _QUANTITY.sub(" ", name))
    numbers = re.findall(r"\d+(?:[.,]0+(?!\d))?", rest)
    unit = re.sub(r"[\W\d_]+", "", rest)
    quantity = _ALIASES.get(named[0], named[0]) if named else quantity_of(unit)
    if len(numbers) != wide or (unit and (not quantity or quantity_of(unit) != quantity)):
        return None
    channel = channel_label(numbers[0]) if wide else None
    return Column(place, entry.strip(), channel, quantity, unit) if wide or quantity else None


def described(place: int, entry: str, wide: bool) -> Column:
    """A column that the user picked, with whatever its name tells. Its unit may be foreign."""
    if known := recognised(place, entry, wide):
        return known
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", entry)  # dlRateKbps
    words = re.findall(r"[^\W\d_]+|%", _spelt(apart).replace("/s", "s"))
    unit = next(
        (word for word in reversed(words) if unit_of(word) and (words[1:] or word in _UNITS)), ""
    )
    named = next((_ALIASES.get(word, word) for word in words if _QUANTITY.fullmatch(word)), None)
    numbers = re.findall(r"\d+(?:[.,]\d+)?", entry)
    channel = channel_label(numbers[0] if len(numbers) == 1 else entry)
    return Column(place, entry.strip(), channel if wide else None, named or quantity_of(unit), unit)


def says_snr(entry: str) -> bool:
    """Whether a name says so in words. A bare dB is a common slip for dBm."""
    return bool(re.search("si?nr", entry.lower()))


def outline(name: str) -> str:
    """A name with its letters beyond ASCII left open, since a short file's code page is a guess."""
    return plain(re.sub(r"[^\0-\x7f]+", "0", name))


def like_readings(entry: str) -> bool:
    """Whether a name suggests readings, though it may not be `recognised`."""
    return bool(re.search(r"rss|rsrp|si?nr|rate|throughput|signal|power|level|dbm", entry.lower()))


def number_in(entry: str) -> float | None:
    """The number that an entry holds, if it is plainly one."""
    text = tidy(entry).replace(",", ".")
    return float(text) if re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?", text, re.ASCII) else None


def like_a_channels(entry: str) -> bool:
    """Whether a name suggests one channel's readings."""
    name = entry.strip().lower()
    hinted = _QUANTITY.search(name) or re.match(r"(channel|chan|ch)?[\s_-]*\d", name)
    return bool((hinted and re.search(r"\d", name)) or BROKEN.fullmatch(name))


def channel_label(text: str) -> str:
    """One spelling for "11", "11.0", "011" and "Ch 11", and for a frequency; "" for no channel."""
    label = tidy(text).lower().replace("\u2212", "-")
    if bonded := _BONDED.fullmatch(label):  # It is read as its primary channel.
        label = bonded[1]
    if re.fullmatch(r"\d{1,3}([ ']\d{3})+|\d{1,3}([,.])\d{3}(\2\d{3})+", label):  # In thousands
        label = re.sub(r"\D", "", label)
    if not (found := _NUMBER.fullmatch(label)):
        return "" if label.strip("[] ") in NOTHING else label
    number = Decimal(found["number"].replace(",", ".")).scaleb(TO_MHZ[found["unit"]])
    return f"{number.normalize() + 0:f}"


def channel_number(label: str) -> float | None:
    """The number that a label is, if it is one."""
    return float(label) if re.fullmatch(r"-?\d+(\.\d+)?", label, re.ASCII) else None


def is_list(text: str, k7: bool) -> bool:
    """Whether an entry lists channels. K7's are whole numbers, so two in an entry are a list."""
    if k7:
        return bool(re.search(r"\d[^\d.]+\d", text))
    return bool(re.fullmatch(r"\s*([\[({].*\d[\s,;|]+\d.*|\d+(\s*[;|]\s*\d+|,\s+\d+)+\s*)", text))
