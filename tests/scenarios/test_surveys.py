"""Surveys in other people's layouts: each is read rightly, or refused with the way out."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from helpers import one_period
from spectrum_benchmarks import run_ic
from spectrum_benchmarks.cli import main
from spectrum_env import Networks

NAN = np.nan
RSSI = np.array([[-63, -71, NAN], [-88, -54, -77]])
WIDE = "user,rssi_1,rssi_6,rssi_11\np,-63,-71,{0}\nq,-88,-54,-77\nr,{0},{0},-69\ns,-80,{0},-91\n"
TRACE = '{"channels": [15, 20, 25]}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n' + (
    "t,4,5,15,-63,1,9\nt,4,5,20,-71,1,9\nt,5,4,15,-88,1,9\nt,5,4,20,-54,1,9\nt,5,4,25,-77,1,9\n"
)


def shannon(rssi):
    return np.nan_to_num(20 * np.log2(1 + 10 ** ((np.array(rssi, float) + 100) / 10)))


def long(header, row, channels=(1, 6, 11)):
    """RSSI as a long table. A row may use the user, the channel, the value and its number."""
    cells = [(u, channels[c], RSSI[u, c]) for u, c in np.argwhere(~np.isnan(RSSI))]
    rows = [row.format(u=u, c=c, v=v, i=i, o=1 - u) for i, (u, c, v) in enumerate(cells)]
    return "\n".join([header, *rows, ""])


@pytest.fixture
def save(tmp_path):
    def write(text, name="survey.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


NAMED = {"user": "tag", "channel": "band", "value": "level"}
READ = {
    "a row number beside the device": (long("id,device_id,channel,rssi", "{i},d{u},{c},{v}"), {}),
    "an index, and two names for one user": (
        long(",node,device,ch,rssi", "{i},n{u},d{u},{c},{v}"),
        {},
    ),
    "an id that is the user": (long("id,mac,channel,rssi", "{u},m{u},{c},{v}"), {}),
    "user beside a rival": (long("node,user,channel,rssi", "{c},{u},{c},{v}"), {}),
    "Hz": (long("node,frequency,rssi", "{u},{c},{v}", (915e6, "2412000000", "5.18e9")), {}),
    "MHz in the order of numbers": (
        long("node,Freq (MHz),rssi", "{u},{c},{v}", (86.5, 868.1, 2412.5)),
        {},
    ),
    "frequencies with units": (
        long("ue,freq,rssi", "{u},{c},{v}", ("900 kHz", "868.1MHz", "2.4 GHz")),
        {},
    ),
    "a channel and its frequency": (long("user,freq,channel,rssi", "{u},24{c},{c},{v}"), {}),
    "a channel and its band": (long("user,freq,channel,rssi", "{u},2.4,{c},{v}"), {}),
    "two ways to type a letter": (
        long("user,ch,rssi", "é{u},{c},{v}").replace("é0,6", "e\u03010,\uff16"),
        {},
    ),
    "users that differ in case": ("user,rssi_1,rssi_2,rssi_3\na,-63,-71,\nA,-88,-54,-77\n", {}),
    "dB for dBm": (
        long("user,ch,Signal (dB)", "{u},{c},{v}"),
        {"columns": {"value": "signal db"}, "measured": "rssi"},
    ),
    "dB under rssi": (long("user,ch,rssi\n,,dB", "{u},{c},{v}"), {}),
    "a band beside channels": (
        "user,freq,rssi_11,rssi_12,rssi_13\na,2.4,-63,-71,\nb,2.4,-88,-54,-77\n",
        {},
    ),
    "subcarriers": (long("user,channel,rssi", "{u},{c},{v}", (-2, -1, 1)), {}),
    "two quantities": (long(",dev_eui,freq,rssi,snr", "{i},d{u},{c},{v},3"), {"measured": "rssi"}),
    "a link": (
        long("t,mac,freq,rssi,srcmac", "{i},m,{c},{v},m{o}"),
        {"columns": {"user": ["srcmac", "mac"]}},
    ),
    "foreign names": (
        long("Tag,Band,Level", "{u},{c},{v}"),
        {"columns": NAMED, "measured": "rssi"},
    ),
    "foreign names, spaces and a title": (
        "Each tag by band and level\n" + long("tag band level x", "{u} {c} {v} 0"),
        {"columns": NAMED},
    ),
    "one antenna": (
        long("user,frequency,rssi1,rssi2", "{u},{c},{v},-50"),
        {"columns": {"value": "rssi1"}},
    ),
    "both antennas": (
        long("user,frequency,rssi1,rssi2", "{u},{c},{v},{v}"),
        {"columns": {"channel": "frequency", "value": ["rssi1", "rssi2"]}},
    ),
    "a channel of two columns": (
        long("user,band,ch,rssi", "{u},{c},{v}", ("2,1", "2,6", "5,1")),
        {"columns": {"channel": ["band", "ch"], "value": "rssi"}},
    ),
    "a wide index": (",1,6,11\n0,-63,-71,\n1,-88,-54,-77\n", {}),
    "an index that was read and saved": (
        "Unnamed: 0,rssi_1,rssi_6,rssi_11\n0,-63,-71,\n1,-88,-54,-77\n",
        {},
    ),
    "a long index": (long(",channel,rssi", "u{u},{c},{v}"), {}),
    "a row of units": (long("user,channel,rssi\n,,dBm", "{u},{c},{v}"), {}),
    "a row of units in brackets": (
        "user;1;6;11\n\n[-];[dBm];[dBm];[dBm]\na;-63;-71;\nb;-88;-54;-77\n",
        {},
    ),
    "units that name the quantity": (
        long("tag,band,level\n-,MHz,dBm", "{u},{c},{v}"),
        {"columns": NAMED},
    ),
    "picked as channels": (
        "user,x,AP3,AP1,AP2\na,5,,-63,-71\nb,5,-77,-88,-54\n",
        {"columns": {"channel": ["AP1", "AP2", "AP3"]}},
    ),
    "picked as values": (
        "user,x,a,b,c\na,5,-63,-71,\nb,5,-88,-54,-77\n",
        {"columns": {"value": ["a", "b", "c"]}},
    ),
    "picked by a pattern, with no user": (
        "WAP01,WAP02,WAP03,FLOOR\n-63,-71,100,2\n100,100,100,2\n-88,-54,-77,1\n",
        {"columns": {"user": [], "channel": "wap*"}, "not_heard": 100},
    ),
    "a text for not heard": (
        long("user,channel,rssi", "{u},{c},{v}") + "0,11,N.D.\n",
        {"not_heard": "n.d."},
    ),
    "minus infinity": (
        long("user,channel,rssi", "{u},{c},{v}") + "0,11,-Inf\n",
        {"not_heard": -np.inf},
    ),
    "a code for the channel too": (
        long("user,channel,rssi", "{u},{c},{v}") + "0,-1,-1\n1,0,0\n",
        {"not_heard": [0, -1]},
    ),
}


@pytest.mark.parametrize("case", READ)
def test_it_is_read(save, case):
    text, options = READ[case]
    assert one_period(measurements=save(text), **options).rates == pytest.approx(shannon(RSSI))


AMBIGUOUS = {
    "two users": (long("node,device,channel,rssi", "n{u},d{c},{c},{v}"), "'node' or 'device'"),
    "an id that repeats": (long("id,sensor,channel,rssi", "{c},d{u},{c},{v}"), "'sensor' or 'id'"),
    "an id and an address": (long("id,mac,channel,rssi", "{u},m{c},{c},{v}"), "'id' or 'mac'"),
    "a row number": (long("id,mac,channel,rssi", "{i},m{u},{c},{v}"), "number the rows"),
    "an index": (long(",mac,channel,rssi", "{i},m{u},{c},{v}"), "number the rows"),
    "two ends": (long("t,mac,freq,rssi,srcmac", "{i},m{u},{c},{v},m{o}"), "no usable header"),
    "two channels": (long("user,channel,freq,rssi", "{u},{c},{i},{v}"), "'channel' or 'freq'"),
    "two values": (long("user,channel,rssi,mean rssi", "{u},{c},{v},-50"), "the same readings"),
    "antennas": (long("user,frequency,rssi1,rssi2", "{u},{c},{v},-50"), "antennas or channels"),
    "antennas by channel": (long("user,ch,rssi_1,rssi_2", "{u},{c},{v},-50"), "antennas"),
    "an unknown value and an id": (long("id,mac,ch,Level", "{i},m{u},{c},{v}"), "no usable header"),
    "an index that starts again": (",mac,1,6,11\n0,a,-63,-71,\n0,b,-88,-54,-77\n", "'mac' or ''"),
    "an index and an unknown user": (long(",robot,ch,rssi", "{c},r{u},{c},{v}"), "'robot' or ''"),
    "antennas by another name": (
        long("user,RF Channel,rssi_1,rssi_2", "{u},{c},{v},-50"),
        "antennas",
    ),
    "decimal frequencies": (
        "user,868.0,878.1,888.3\na,-63,-71,\nb,-88,-54,-77\n",
        "not understood",
    ),
    "wide, in MHz": (
        "user,2412 MHz,2437 MHz,2462 MHz\na,-63,-71,\nb,-88,-54,-77\n",
        "no usable header",
    ),
    "an unknown value": (long("user,channel,Rx Power", "{u},{c},{v}"), "no usable header"),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_a_refusal_lists_the_columns_and_its_first_option_can_be_pasted(save, case, capsys):
    text, cause = AMBIGUOUS[case]
    path = save(text)
    with pytest.raises(ValueError, match=f"line 1: .*{cause}") as refusal:
        Networks(measurements=path)
    message = str(refusal.value)
    assert all(repr(name) in message for name in text.split("\n")[0].split(","))
    python, flags = re.search(r"Choose with columns=(\{.*?\}) \((.*?)\)", message).groups()
    rates = one_period(measurements=path, columns=json.loads(python)).rates
    assert rates == pytest.approx(shannon(RSSI))
    assert main(["survey", str(path), "--out", str(path.parent), *shlex.split(flags)]) == 0
    assert "5, on 5 of 6 pairs" in capsys.readouterr().out


@pytest.mark.parametrize("code", [0, -1, 1, 100, 127, 255, -128, -200, -999, -32768])
@pytest.mark.parametrize("bare", [False, True])
def test_a_code_is_never_a_signal(save, code, bare):
    path = save(WIDE.format(code).replace("rssi_", "" if bare else "rssi_"))
    options = {"measured": "rssi"} if bare and code == 1 else {}
    with pytest.raises(ValueError, match=rf"line 2: .*not_heard={code} \(--not-heard {code}\)"):
        Networks(measurements=path, **options)
    survey = Networks(measurements=path, not_heard=code).survey
    assert (survey.mean_rates > 0).sum() == 8 and (survey.low, survey.high) == (-91, -54)
    assert survey.skipped == {"readings with a code for not heard": 4}


def column(values, quantity):
    return pd.DataFrame({"user": 0, "channel": 1, quantity: values})


SPREAD = np.random.default_rng(0).normal(size=5000)


@pytest.mark.parametrize(
    ("values", "quantity", "code"),
    [
        ([*(-70 + 8 * SPREAD).round(), 0], "rssi", 0),  # One in five thousand
        ([*np.clip(-75 + 9 * SPREAD, -100, 0).round(), *[-110] * 60], "rssi", -110),
        ([*np.clip(-40 + 12 * SPREAD, -99, -4).round(), *[0] * 900], "rssi", 0),
        ([*np.linspace(-90, -9, 4000).round(), *[0] * 40], "rssi", 0),
        ([3, 9.5, -4, 99.9, 99.9, 99.9], "snr", 99.9),
        ([1, 24, 54, 127, 127, 127], "rate", 127),
        ([3, 9.5, -4, 127], "snr", 127),
        ([3, 9.5, -4, -99], "snr", -99),
        ([*(30 + 3 * SPREAD).round(1), *[0] * 500], "snr", 0),
        ([1, 5.5, 11, 999], "rate", 999),
        ([1, 2, 5.5, 11, 100, 100, 100], "rate", 100),
        ([1, 2, -1], "rate", -1),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_subtler_codes(values, quantity, code):
    with pytest.raises(ValueError, match=f"not_heard={code} "):
        Networks(measurements=column(values, quantity))
    survey = Networks(measurements=column(values, quantity), not_heard=[code]).survey
    assert survey.readings == np.sum(np.array(values) != code)


@pytest.mark.parametrize(
    ("values", "quantity"),
    [
        ([0, 0, 0, 22, 31, -1], "snr"),
        ([0, 0, 0], "snr"),
        ([*(4 + 5 * SPREAD).round()], "snr"),
        ([100, 96, 103.5, 110], "snr"),
        ([0, 0, 54, 100, 127, 6], "rate"),
        ([6, 9, 12, 18, 100, 100], "rate"),
        ([-97, -104, -127, -88], "rssi"),
        ([-12, -6, -1, 0, 2.5, -30], "rssi"),
        ([*np.clip(-85 + 9 * SPREAD, -100, -20).round()], "rssi"),  # A receiver's floor
        ([-40, -40, -40, -75, -80, -82, -90, -71], "rssi"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_true_readings_that_resemble_codes_load(values, quantity):
    assert Networks(measurements=column(values, quantity)).survey.readings == len(values)


def test_a_second_code_is_still_seen_and_no_codes_means_none(save):
    path = save(WIDE.format(0) + "t,-200,-60,-70\n")
    with pytest.raises(ValueError, match=r"line 6: .*not_heard=\[0, -200\]"):
        Networks(measurements=path, not_heard=0)
    assert Networks(measurements=path, not_heard=[]).survey.readings == 15
    with pytest.raises(ValueError, match="line 7: channel -1 looks like a code"):
        Networks(measurements=save(long("user,channel,rssi", "{u},{c},{v}") + "0,-1,-60\n"))


@pytest.mark.parametrize(
    ("rows", "skipped"),
    [
        ("t,4,5,,,0,\nt,5,4,,-70,1,9\n", {"rows with no channel": 2}),
        ("t,,,15,-60,1,9\nt,4,,15,-60,1,9\n", {"rows with no source or destination": 2}),
        ("t,4,6,15,,0,9\n", {"rates of 0 on a channel never heard": 1, "links never heard": 1}),
        (
            't,4,5,[15;20],-60,1,9\nt,4,5,"[15, 20]",-6,1,9\n'
            "t,7,5,[15,20],-9,1,9\nt,4,5,15-25,-6,1,9\n",
            {"rows with a list of channels": 4},
        ),
        ("t,4.0,5.0,[15],-63,1,9\nt,nan,5,15,-9,1,9\n", {"rows with no source or destination": 1}),
    ],
)
def test_k7_rows_that_its_format_allows(save, rows, skipped):
    path = save(TRACE + rows, "trace.k7")
    assert one_period(measurements=path).rates == pytest.approx(shannon(RSSI))
    assert Networks(measurements=path).survey.skipped == skipped


def test_pdr(save):
    path = save(TRACE.replace("-63,1", "-63,0.02") + "t,5,4,25,,0,9\n", "trace.k7")
    plain = Networks(measurements=path, weight_by_pdr=False).survey.mean_rates
    assert plain == pytest.approx(shannon(RSSI))
    weighted = Networks(measurements=path).survey.mean_rates
    assert weighted == pytest.approx(shannon(RSSI) * [[0.02, 1, 1], [1, 1, 0.5]])
    frame = pd.DataFrame({"user": 0, "channel": [1, 2], "rate": 10, "got (%)": [50, 100]})
    survey = Networks(measurements=frame, columns={"pdr": "got"}).survey
    assert survey.mean_rates.tolist() == [[5, 10]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (re.sub(r",\d\d,-", ",,-", TRACE), {}, "no row has a channel"),
        (long("user,ch,rssi", "Bo{u},{c},{v}") + "BO0.,11,-70\n", {}, "line 7: 'BO0.' may be"),
        (long("user,ch,rssi", "{u},{c},{v}") + "0,#REF!,-70\n", {}, "line 7: '#ref!' does not"),
        (long("user,ch,rssi", "{u},{c},{v}") + "0,about 6,-70\n", {}, "line 7: 'about 6' does"),
        (",1,#REF!,11\n0,-63,-71,-60\n", {}, "column '#REF!' is not understood"),
        (
            long("user,ch,Gain (dB)", "{u},{c},{v}"),
            {"columns": {"value": "Gain (dB)"}},
            "like RSSI",
        ),
        ("id,laptop,rssi_1\n1,a,-60\n2,a,-70\n3,b,-65\n", {}, "'id' or 'laptop'"),
        ("user,channel,rssi,rssi\na,1,-60,-70\n", {}, "'rssi' appears twice"),
        (
            "user,ch,rate\na,1,-1\na,2,5\nb,1,9\nb,2,54\nb,3,9999\n",
            {"not_heard": -1},
            "9999 looks like",
        ),
        (TRACE + "t,4,5,15,-60,80,9\n", {"weight_by_pdr": True}, "line 8: pdr is 80"),
        (WIDE.format(""), {"weight_by_pdr": True}, "needs one column of delivery ratios"),
        ("user,channel,rssi\na,1,-60\na,[1;2],-60\n", {}, "line 3: the channel is a list"),
        ("user,channel,rssi\n,,mW\na,1,0.2\n", {}, "line 2: 'rssi' is in 'mw'"),
        ("user,channel,rate_kbps\n,,Mbit/s\na,1,2\n", {}, "line 2: the row of units has"),
        ("user,channel,rssi\n,,Mbit/s\na,1,2\n", {}, "the quantity is in doubt"),
        (
            "tag,band,snr\na,1,2\n",
            {"columns": NAMED},
            "'level', but no column.*'tag', 'band', 'snr'",
        ),
        ("tag,band,level\na,1,2\n", {"columns": NAMED}, "do not say what they hold"),
        ("user,ch,snr\na,1,2\n", {"columns": {"value": "snr"}, "measured": "rate"}, "in doubt"),
        ("user,ch,snr\na,1,2\n", {"columns": {"user": "ch", "channel": "ch"}}, "two roles"),
        ("user,ch,snr\na,1,2\n", {"columns": {"usr": "user"}}, "unknown key of columns 'usr'"),
        ("user,ch,snr\na,1,2\n", {"columns": ["user"]}, "columns must be like"),
        ("user,ch,snr\na,1,2\n", {"not_heard": [[0]]}, "not_heard must be"),
        ("user,ch,snr\na,1,2\n", {"not_heard": 2}, "heard on no channel"),
        (
            "user," + ",".join(f"rssi_{d}" for d in range(300)) + "\na" + ",-60" * 300,
            {},
            "limit is 256.*columns=",
        ),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_refusals(save, text, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Networks(measurements=save(text), **options)


@pytest.mark.parametrize("option", [{"not_heard": 0}, {"columns": NAMED}, {"weight_by_pdr": True}])
def test_an_option_needs_a_survey(option):
    with pytest.raises(ValueError, match="has no effect here; it needs measurements"):
        Networks(**option)


@pytest.mark.parametrize(
    ("name", "unit", "rate"),
    [
        ("rate", "kbit/s", 2.5),
        ("rate", "kB/s", 20),
        ("throughput (MB/s)", "", 20_000),
        ("dlRateKbps", "", 2.5),
        ("kbps_down", "", 2.5),
        ("bits_per_second", "", 0.0025),
    ],
)
def test_units_scale_rates(save, name, unit, rate):
    path = save(f"user,channel,{name}\n,,{unit}\na,1,2500\n")
    survey = Networks(measurements=path, columns={"value": name}, measured="rate").survey
    assert survey.mean_rates.item() == pytest.approx(rate)


@pytest.mark.parametrize(
    ("name", "page"), [("Gerät", "cp1252"), ("Узел", "cp1251"), ("设备", "gbk")]
)
def test_a_name_in_a_legacy_code_page_can_be_picked(tmp_path, name, page):
    (path := tmp_path / "a.csv").write_bytes(long(f"{name},ch,rssi", "{u},{c},{v}").encode(page))
    assert one_period(measurements=path, columns={"user": name}).rates == pytest.approx(
        shannon(RSSI)
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(2, 5))
def test_a_data_frame_in_any_shape_gives_what_pandas_computes(seed, users, channels):
    rng, size = np.random.default_rng(seed), 4 * users * channels
    frame = pd.DataFrame(
        {"node": np.arange(size) % users, "channel": np.arange(size) // users % channels}
    )
    frame["rate"] = rng.uniform(1, 50, size)
    means = frame.pivot_table("rate", "node", "channel")
    shapes = [
        (frame, {}),
        (frame.set_index(["node", "channel"]), {}),
        (frame.set_index("node", drop=False).convert_dtypes(), {}),
        (frame.pivot_table(["rate"], "node", "channel"), {}),
        (means.reset_index(drop=True), {"measured": "rate"}),
        (means.assign(note="a,\nb"), {"measured": "rate", "columns": {"channel": means.columns}}),
    ]
    for shape, options in shapes:
        assert Networks(measurements=shape, **options).survey.mean_rates == pytest.approx(
            means.to_numpy()
        )


@pytest.mark.slow
def test_the_options_and_a_frames_content_are_part_of_a_sweep(tmp_path):
    frame = pd.DataFrame(np.nan_to_num(RSSI, nan=100), columns=["a", "b", "c"])
    sweep = {"deviators": "greedy", "populations": 2, "menu_users": 0, "samples": 0, "n_users": 9}
    sweep |= {"out": tmp_path, "not_heard": 100, "columns": {"channel": ["a", "b", "c"]}}
    content = run_ic("none", measurements=frame, workers=2, **sweep)
    assert not content["failures"] and "code for not heard: 1" in content["notes"][0]
    assert run_ic("none", measurements=frame.copy(), **sweep)["rows"] == content["rows"]
    changes = [{"not_heard": [100, 0]}, {"columns": {"channel": ["a", "b"]}}]
    for change in (*changes, {"measurements": frame.replace(-63, -64)}):
        with pytest.raises(ValueError, match="different configuration"):
            run_ic("none", **sweep | {"measurements": frame} | change)


def test_a_scenario_file_and_the_command(save, tmp_path, capsys):
    save(long("[b]tag,band,level", "$[red]{u}$,{c},{v}") + "z,1,-999\n")
    text = 'measurements = "survey.csv"\nnot_heard = [-999]\n'
    text += '[Columns]\nUser = "[b]tag"\nchannel = "band"\nvalue = "level"\n'
    path = save(text, "site.toml")
    assert one_period(scenario=path).rates == pytest.approx(shannon(RSSI))
    assert main(["survey", str(path), "--out", str(tmp_path / "map.png")]) == 0
    out = capsys.readouterr().out
    facts = (
        "'[b]tag'",
        "2: $[red]0$",
        "3: 1, 6, 11",
        "rssi from -88 to -54 dBm",
        "users never heard: 1",
    )
    assert all(fact in out for fact in facts)
    assert Image.open(tmp_path / "map.png").width > 500
    assert main(["survey", str(tmp_path / "survey.csv"), "--columns", "tag"]) == 2
