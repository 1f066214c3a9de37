"""Surveys and scenarios, as people really save them."""

import gzip
import json

import numpy as np
import pytest

from helpers import EXAMPLES, one_period
from spectrum_env import Application, Networks, load_scenario
from spectrum_env.scenarios.survey import table

LONG = "user,channel,rssi_dbm\nné,11,-70.5\nné,12,-80.25\nb,12,-60\nb,13,-90.5\n"
RSSI = np.array([[-70.5, -80.25, -np.inf], [-np.inf, -60, -90.5]])
RATES = 20 * np.log2(1 + 10 ** ((RSSI + 100) / 10))
K7 = json.dumps({"location": "lab", "channels": [11, 12, 13]}) + (
    "\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n"
    "t,0,1,11,-70.5,1.0,100\nt,0,1,12,-80.25,1.0,100\nt,1,0,12,-60,1.0,100\nt,1,0,13,-90.5,1.0,100\n"
)
SAME = {
    "clean": LONG,
    "bom": LONG.encode("utf-8-sig"),
    "utf-16": LONG.encode("utf-16"),
    "utf-16 without a mark": LONG.encode("utf-16-be"),
    "legacy code page": LONG.encode("cp1252"),
    "windows": LONG.replace("\n", "\r\n"),
    "old mac": LONG.replace("\n", "\r"),
    "semicolons": LONG.replace(",", ";").replace(".", ","),
    "tabs": LONG.replace(",", "\t"),
    "spaces": LONG.replace(",", " , "),
    "header": LONG.replace("user,channel,rssi_dbm", " User ID,CHANNEL , RSSI (dBm)"),
    "title": "Survey of user channel rssi, hall 2\n\n" + LONG,
    "blank rows": LONG.replace("\nb,", "\n\n,,\nb,"),
    "unicode minus and units": LONG.replace("-60", "\u221260 dBm"),
    "comments": LONG + "# c,11,-70\n#end\n",
    "not heard": LONG + "b,11,\nné,13,N/A\n",
    "channel spellings": LONG.replace("b,12", "b,ch12").replace("b,13", "b,13.0"),
    "wide": "user,rssi_11,rssi_12,rssi_13\na,-70.5,-80.25,\nb,,-60,-90.5\n",
    "wide, bare": "user,13,11,12\na,,-70.5,-80.25\nb,-90.5,,-60\n",
    "snr": "snr_db,user,channel\n29.5,a,11\n19.75,a,12\n40,b,12\n9.5,b,13\n",
    "kbit/s": "user,ch1 kbps,ch2 kbps,ch3 kbps\n"
    + "".join(f"{i},{','.join(map(str, 1000 * row))}\n" for i, row in enumerate(RATES)),
    "k7": gzip.compress(K7.encode()),
}


def saved(tmp_path, content, name="survey.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("variant", SAME)
def test_a_variant_reads_like_the_clean_survey(tmp_path, variant):
    assert np.allclose(one_period(measurements=saved(tmp_path, SAME[variant])).rates, RATES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: no usable header"),
        ("title\nuser,channel,power\na,1,2\n", "line 2: no usable header"),
        ("user,channel,rssi\n", "line 1: there are no readings"),
        ("user,channel,rssi,snr\na,1,-70,3\n", "line 1: ambiguous.*measured"),
        ("user,ch1,ch2\na,5,7\n", "line 1: ambiguous.*measured"),
        ("user,rssi_1,rssi_01\na,-50,-70\n", "line 1: ambiguous"),
        (LONG + "c,11,loud\n", "line 6: 'loud' is not a number"),
        (LONG + "c,11,-70,5\n", "line 6: 4 field.*semicolons"),
        (LONG + "Total,11,-70\n", "line 6: 'Total' looks like a summary"),
        (LONG + "c\0,11,-70\n", "line 6: this is not text"),
        (
            "user,rssi_11,rssi_12 (dB)\na,-50,-70\n",
            "line 1: column 'rssi_12 .dB.' is not understood",
        ),
        (LONG + "c,11\n", "line 6: 2 field"),
        (LONG + "c,11,70\n", "line 6: rssi 70 is outside"),
        (LONG + "c,11,-inf\n", "line 6: rssi -inf is outside"),
        (LONG + ",11,-70\n", "line 6: the user is empty"),
        (LONG + "c,,-70\n", "line 6: the channel is empty"),
        (LONG + "c,11,\n", "line 6: user 'c' is heard on no channel"),
        (LONG + '"c,11,-70\nd,11,-70\n', "line 6"),
        ('user,channel,rate\na,1,"1,234"\n', "line 2: '1,234' is ambiguous"),
        ("user;channel;rate\na;1;2,5\na;2;1.234\n", "line 3: '1.234' is ambiguous"),
        ("user,channel,rate\n" + "".join(f"a,{d},1\n" for d in range(300)), "limit is 256"),
        (b"PK\x03\x04", "workbook"),
        (gzip.compress(K7.encode())[:-12], "cut short"),
        ('{"channels": [11,\n' + LONG, "line 1: the K7 header"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_broken_survey_says_where_and_why(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"survey\.csv.*{message}"):
        Networks(measurements=saved(tmp_path, content))


def test_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_BYTES", 2**20)
    large = LONG.encode() + b"\n" * 2**21
    for content, message in ((large, "too large;"), (gzip.compress(large), "once decompressed")):
        with pytest.raises(ValueError, match=message):
            Networks(measurements=saved(tmp_path, content))


def test_options_fading_and_resampling(tmp_path):
    path = saved(tmp_path, LONG)
    rates = one_period(measurements=path, bandwidth_mhz=2, noise_dbm=-90).rates
    assert np.allclose(rates, 2 * np.log2(1 + 10 ** ((RSSI + 90) / 10)))
    path = saved(tmp_path, "user,1,2\na,1,\na,2,\na,2,\nb,,7\n")
    rates = one_period(measurements=path, measured="rate", n_users=9000).rates
    rows, counts = np.unique(rates, axis=0, return_counts=True)
    assert rows.tolist() == [[0, 7], [1, 0], [2, 0]]
    assert counts / 9000 == pytest.approx([1 / 2, 1 / 6, 1 / 3], abs=0.02)


def test_a_rate_of_zero_is_a_fade_unless_it_is_all_there_is(tmp_path):
    path = saved(tmp_path, "user,Channel 1 (Mb/s),Channel 2 (Mb/s)\na,0,0\na,10,0\n")
    rates = one_period(measurements=path, n_users=2000).rates
    assert rates[:, 0].min() > 0 and not rates[:, 1].any()
    assert rates[:, 0].mean() == pytest.approx(5, abs=0.5)


def test_a_k7_channel_that_was_never_heard_is_unreachable(tmp_path):
    rates = one_period(measurements=saved(tmp_path, K7.replace("13]", "13, 14]"))).rates
    assert rates.shape == (2, 4) and not rates[:, 3].any()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_file(tmp_path, encoding):
    text = (EXAMPLES / "scenario.toml").read_text().replace("n_users", "N-Users")
    path = saved(tmp_path, text.replace("\n", "\r\n").encode(encoding), "my.toml")
    assert load_scenario(path) == load_scenario(EXAMPLES / "scenario.toml")
    assert load_scenario(path).applications == (Application(0.1, 10), Application(0.6, 100))
    layout = Networks(scenario=str(path), n_channels=8).layout
    assert (layout.n_users, layout.n_channels, len(layout.loads)) == (400, 8, 2)


def test_a_scenario_finds_its_survey_beside_it(tmp_path):
    saved(tmp_path, LONG)
    path = saved(tmp_path, 'measurements = "survey.csv"', "my.toml")
    assert np.allclose(one_period(scenario=path).rates, RATES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n_users = 5\nepsilon = 0,5", "line 2: not valid TOML"),
        ("n_users = 5\nusers = 3", "line 2: unknown key 'users'"),
        ("\nepsilon = -1", "line 2: epsilon must be"),
        ('format = "1"', "line 1: format is text, but must be a number"),
        ("\nn_users\u00a0= 5", "line 2: .*column 8 has a no-break space"),
        ("name = \u201ca\u201d", "line 1: .*left double quotation mark"),
        ("[columns]\nuser = 'a'\nusers = 'b'", "line 3: unknown key 'users'"),
        ("not_heard = true", "line 1: not_heard must be"),
        ("format = 2", "line 1: format 2"),
        ('base = "rural"', "line 1: unknown base"),
        (
            "[[applications]]\ncontention = 0.1\n[[applications]]\ncontention = 7",
            "line 4: contention",
        ),
    ],
)
def test_a_broken_scenario_says_where_and_why(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"my\.toml, {message}"):
        load_scenario(saved(tmp_path, content, "my.toml"))
