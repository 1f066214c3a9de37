"""Surveys in the shapes of public tools' files: in doubt, or refused with a way out."""

import warnings

import numpy as np
import pytest

from spectrum_benchmarks import load_results, run_compare, run_ic
from spectrum_benchmarks.cli import main
from spectrum_env import Networks

SCAN = "node,channel,rssi\nx,1,-48\nx,1,-49\ny,6,-66\nz,11,-71\n"
CODES = "user,rssi_1,rssi_2\nx,-58,-200\nx,-60,-197\ny,-200,-74\ny,-199,-79\nz,-66,-69\n"
BROKEN = "user,channel,rssi\nx,1,-60\nx,2,-65\n" + "".join(f"x,1,{v}\n" for v in range(40, 90, 9))
WIDE = "AP01,AP02,USERID,TAGID\n-55,-72,7,1\n-63,-60,7,2\n"
BEACONS = (
    "BSSID;Channel;MaxRate;BestQuality;BestSignal\nx;1;54;-81;0\ny;6;300;-52;0\nz;6;11;-64;0\n"
)
NO_HEADER = "x,5,-70\nx,7,-74\ny,5,-91\ny,7,-88\nx,5,-70\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "site.csv").write_text(text)
        return Networks(measurements=tmp_path / "site.csv", **options).survey

    return read


@pytest.mark.parametrize(
    ("text", "options", "doubt", "readings"),
    [
        (SCAN, {}, "no user has a choice", 4),
        (SCAN + "z,6,-70\n", {}, "2 of 3 users have no choice", 5),
        (NO_HEADER, {"columns": {"user": "x", "channel": "5", "value": "-70"}}, "no header", 5),
        ("user,rssi_1,rssi_2\nx,-50,-60\nx,-55,-62\n", {}, "same in every row", 4),
        ("node,freq,rssi\nx,915.2,-99\ny,915.4,-104\n", {"bandwidth_mhz": 2}, "0.2 MHz apart", 2),
    ],
)
def test_a_doubt_warns_each_time(read, text, options, doubt, readings):
    for _ in range(2):
        with warnings.catch_warnings(record=True, action="always") as said:
            survey = read(text, **options)
        assert len(said) == len(survey.doubts) and survey.readings == readings
        with pytest.warns(UserWarning, match=doubt):
            for each in said:
                warnings.warn(each.message, stacklevel=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options", "readings"),
    [
        (
            "node,freq,rssi,type\nx,2412,-60,beacon\nx,2417,-70,data\ny,2412,-65,data\ny,2417,-61,data\n",
            {},
            4,
        ),
        ("0,1,2\n" + NO_HEADER, {"columns": {"user": 0, "channel": 1, "value": 2}}, 5),
        (WIDE, {"columns": {"channel": "AP*", "user": []}}, 4),
        (BROKEN, {"not_heard": "out-of-range", "columns": {"user": "user"}}, 2),
    ],
)
def test_sound_surveys_raise_no_doubt(read, text, options, readings):
    assert read(text, **options).readings == readings


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CODES, {}, r"not_heard=\[-200, -199, -197\]"),
        (CODES, {"not_heard": -200}, r"not_heard=\[-200, -199, -197\]"),
        (WIDE, {"columns": {"channel": "AP*"}}, "same in every row.*user=TAGID"),
        (BEACONS, {"columns": {"user": "BSSID", "value": "MaxRate"}}, "advertised.*measured="),
        ("node,channel,rssi,Type\nx,1,-60,WIFI\ny,1,-90,LTE\n", {}, "LTE, WIFI.*channel=Type"),
        ("user,rssi_1,rssi_2,pdr_1\nx,-60,-70,1\n", {}, "one for each channel.*--no-weight"),
        (BEACONS, {}, "user=BSSID value=BestQuality"),
        (NO_HEADER, {}, "seems to be no header"),
        (BROKEN, {}, "6 rows.*--not-heard out-of-range"),
        (SCAN + "\nStation,Power\ns,-50\n", {}, "line 7.*second table"),
        (
            "At,MAC,Power,X,Y,Kind\n1,a,-80,0.0,0.0,AP\n2,b,-70,0.0,0.0,Client\n",
            {},
            "line 1.*no channel column",
        ),
        ('{"id":"x","rssi":-90}\n{"id":"y","rssi":-80}\n', {}, "JSON.*pandas"),
        ('[\n {\n  "id": "x"\n }\n]\n', {}, "JSON.*pandas"),
    ],
)
def test_a_refusal_names_the_way_out(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_a_doubt_stands_beside_the_verdict(tmp_path, capsys):
    (path := tmp_path / "scan.csv").write_text(SCAN)
    with pytest.warns(UserWarning, match="no user has a choice") as said:
        results = run_ic("tiered", measurements=path, deviators="greedy", samples=100, menu_users=0)
    assert len(said) == 1 and "survey in doubt" in repr(results)
    with pytest.warns(UserWarning):
        compared = run_compare("none", measurements=path, policies=[], shares=[], episodes=2)
    assert "no user has a choice" in repr(compared)
    flags = f"--mediator tiered --deviator greedy --samples 0 --workers 1 --out {tmp_path}/out"
    assert main(["ic", "--measurements", str(path), *flags.split()]) == 0
    assert "In doubt: no user has a choice" in capsys.readouterr().out
    assert "no user has a choice" in (tmp_path / "out" / "report.html").read_text()
    assert load_results(tmp_path / "out")["cells"][0]["doubts"]


def wide(values):
    rows = [f"{i}," + ",".join(f"{each:g}" for each in row) for i, row in enumerate(values)]
    return "\n".join(["user,rssi_1,rssi_2,rssi_3", *rows])


@pytest.mark.parametrize(
    ("code", "share", "digits"), [(-100, 0.07, 0), (-97, 0.01, 0), (-96, 0.3, 1)]
)
def test_a_code_just_under_the_readings_is_refused(read, code, share, digits):
    rng = np.random.default_rng(0)
    values = rng.normal(-72, 8, (900, 3)).round(digits).clip(-92, -40)
    coded = np.where(rng.random(values.shape) < share, code, values)
    with pytest.raises(ValueError, match=f"looks like a code.*--not-heard {code}"):
        read(wide(coded))
    assert read(wide(coded), not_heard=code).low == -92
    floored, coarse = np.maximum(values, -80), 4 * np.round(np.maximum(values, -80) / 4)
    for clean, options in ((values, {}), (floored, {}), (coarse, {}), (coded, {"not_heard": []})):
        assert not read(wide(clean), **options).doubts


def on_channels(*labels, column="channel"):
    rows = [f'{u},"{d}",-{60 + i}' for u in "abc" for i, d in enumerate(labels)]
    return "\n".join([f"user,{column},rssi", *rows])


@pytest.mark.parametrize("label", ["36,+1", "40, -1", "Ch 36+1", "36+40", "36 (80 MHz)", "36/40"])
def test_a_bonded_channel_is_its_primary(read, label):
    assert read(on_channels(36, 40, label)).channels == ("36", "40")


@pytest.mark.parametrize("label", ["36,80", "36-40", "36 & 40", "40 wide"])
def test_any_other_label_that_holds_a_channel_is_refused(read, label):
    with pytest.raises(ValueError, match="seems to overlap channel"):
        read(on_channels(36, 40, label))
    with pytest.raises(ValueError, match="seems to overlap channel 36"):
        read("user,a36,a40,a36+40\nx,-60,-70,-65\n", columns={"channel": "a*"})


@pytest.mark.parametrize(
    "text",
    [
        on_channels(915200000, 915400000, column="freq"),
        on_channels("915.200.000", "915 400 000", column="freq"),
        on_channels("868 100", "868'300", column="freq"),
        on_channels(868.1, 868.3),
        on_channels(868100000, 868300000),
        on_channels(27.125, 27.325, column="frequency"),
        on_channels(0.8681, 0.8683, column="frequency"),
        on_channels(60.4801, 60.4803, column="Freq (GHz)"),
        on_channels(400, 600, column="freq_khz"),
        on_channels("49 MHz", "49200 kHz"),
        "user,channel,freq,rssi\nx,0,433.1,-90\nx,1,433.3,-95\ny,0,433.1,-91\ny,1,433.3,-94\n",
        "user,rssi_868100,rssi_868300\nx,-90,-95\ny,-91,-94\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_narrow_channels_need_their_bandwidth(read, text):
    with pytest.raises(ValueError, match=r"0.2 MHz apart.*--bandwidth-mhz"):
        read(text)
    assert read(text, bandwidth_mhz=0.125).mean_rates.max() < 2


@pytest.mark.parametrize(
    "text",
    [
        on_channels(11, 12, 13),
        on_channels(2.412, 2.417, column="freq"),
        on_channels(2405, 2410, column="freq"),
        on_channels(149, 153),
        on_channels(1300, 1301, column="earfcn"),
    ],
)
def test_channels_that_are_wide_enough_or_only_numbered_load(read, text):
    assert not read(text).doubts


def heard_by(column, near, far, apart):
    rng = np.random.default_rng(0)
    rows = [
        f"d{device},{name},{channel},{level + rng.integers(-3, 4)}"
        for device in range(4)
        for channel in (1, 6)
        for name, level in [(near, -45), (far, -45 - apart)] * 5
    ]
    return "\n".join([f"dev_id,{column},channel,rssi", *rows])


@pytest.mark.parametrize(
    ("column", "near", "far", "apart"),
    [("gtw_id", "a", "b", 50), ("Gateway EUI", 1, 2, 0), ("Empfänger", "roof", "desk", 20)],
)
def test_two_receivers_are_not_one_users_fading(read, column, near, far, apart):
    text = heard_by(column, near, far, apart)
    with pytest.raises(ValueError, match=f"'{column}' seems to tell.*user=dev_id '?user={column}"):
        read(text)
    assert len(read(text, columns={"user": ["dev_id", column]}).users) == 8
    assert len(read(text, columns={"user": "dev_id"}).users) == 4


def test_a_column_that_parts_no_links_is_left_alone(read):
    assert len(read(heard_by("weather", "dry", "wet", 1)).users) == 4
    assert len(read(heard_by("gateway", "roof", "roof", 30)).users) == 4
    assert (
        len(read("node,ap,channel,rssi\nx,a,1,-40\nx,b,6,-90\ny,a,1,-50\ny,b,6,-70\n").users) == 2
    )


def test_a_wide_table_may_have_a_delivery_ratio_for_each_channel(read):
    survey = read("user,rate_1,rate_2,PDR 2 (%),pdr_1\nx,10,20,0,0.5\ny,10,20,25,1\n")
    assert survey.mean_rates.tolist() == [[5, 0], [10, 5]]


def test_an_empty_name_for_the_user_makes_each_row_one(tmp_path, capsys):
    (path := tmp_path / "walk.csv").write_text("spot,note,rssi_1,rssi_6\na,,-50,-70\na,,-55,-60\n")
    assert main(["survey", str(path), "--columns", "user=", "--out", str(tmp_path)]) == 0
    assert "2: row 2, row 3" in capsys.readouterr().out
    with pytest.raises(ValueError, match="line 1: columns names ''"):
        Networks(measurements=path, columns={"user": ""})


def test_rows_of_another_width_are_skipped_and_counted_if_asked(read, tmp_path, capsys):
    rows = [f"{u},{d},-{60 + d}" for u in "abc" for d in (1, 6)]
    text = "\n".join(["user,channel,rssi", *rows[:2], "9,1", *rows[2:], "a,1,-3,5", "Exported"])
    with pytest.raises(ValueError, match=r"line 4.*--skip-bad-rows"):
        read(text)
    survey = read(text, skip_bad_rows=True)
    assert (survey.readings, list(survey.skipped.values())) == (6, [3])
    assert (
        main(["survey", str(tmp_path / "site.csv"), "--skip-bad-rows", "--out", str(tmp_path)]) == 0
    )
    assert "another number of fields" in capsys.readouterr().out
    with pytest.raises(ValueError, match="most rows"):
        read(text + "\nx,y" * 9, skip_bad_rows=True)


@pytest.mark.parametrize(
    "header", ["", "date,time,hz_low,hz_high,hz_bin_width,num_samples,dB,dB\n"]
)
def test_a_power_sweep_is_named(read, header):
    row = "2021-03-04, 09:15:00.250, 2400000000, 2405000000, 1000000.00, 20, -64.7, -63.1\n"
    with pytest.raises(ValueError, match="power sweep"):
        read(header + row * 3)
