"""Logs as people save them give the same readings as clean ones."""

import gzip
import json
import lzma

import pytest

from drivers.files import FileError
from tests.support.data import DATA, needs_data
from tests.support.decoding import Decoding

ROWS = [(1, 20.25), (2, -0.75), (3, 21.25), (4, 1021.75), (5, 22.25)]
CLEAN = "t,temp\n" + "".join(f"{t},{temp}\n" for t, temp in ROWS)
BODY = CLEAN.partition("\n")[2]
FORMS = {
    "clean": CLEAN.encode(),
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ",").encode(),
    "typography": CLEAN.replace(",", ";").replace(".", ",").replace("-", "−").replace("1021", "1\u202f021").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ",").encode(),
    "quotes": "".join(f'"{line}"\n'.replace(",", '","') for line in CLEAN.splitlines()).encode(),
    "padded header": f" T , Temp \n{BODY}".encode(),
    "title": f"Küche temp log, 2024\n\n{CLEAN}".encode("cp1252"),
    "units": f"t,temp\ns,°C\n{BODY}".encode(),
    "comments": ("# temp over t\n" + CLEAN.replace("3,", "# t, temp\n3,")).encode(),
    "commented header": f"#{CLEAN}".encode(),
    "trailing commas and empty rows": (CLEAN.replace("\n", ",\n") + ",,\n").encode(),
    "no last line end": CLEAN.strip().encode(),
    "cut last line": f"{CLEAN}6,2".encode(),
    "cut last row": f"{CLEAN}6".encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "cut gzip": gzip.compress(CLEAN.encode())[:-6],
    "time before each line": "".join(
        f"2024-01-01T00:00:0{i}Z {line}\n" for i, line in enumerate(CLEAN.splitlines())
    ).encode(),
}


def read(tmp_path, data, **keys):
    (tmp_path / "log").write_bytes(data)
    return Decoding(["temp"], **keys).file(tmp_path / "log")


@pytest.mark.parametrize("columns", [{}, {"columns": ["t", "temp"]}], ids=["header", "columns"])
@pytest.mark.parametrize("form", FORMS)
def test_csv(tmp_path, form, columns):
    readings = read(tmp_path, FORMS[form], format="csv", time={"field": "t"}, **columns)
    assert [(reading.stamp / 1e9, reading.fields["temp"]) for reading in readings] == ROWS


def test_an_ambiguous_number_is_named_with_the_mend(tmp_path):
    data = b't,temp\n1,"1,234"\n'
    with pytest.raises(FileError, match="1,234 may be a fraction or thousands; say which with `decimal"):
        read(tmp_path, data, format="csv")
    assert [read(tmp_path, data, format="csv", decimal=mark)[0].fields["temp"] for mark in ".,"] == [1234, 1.234]


OBJECTS = [{"t": t, "temp": temp} for t, temp in ROWS]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(OBJECTS),
        json.dumps(OBJECTS, indent=2),
        "\n".join(json.dumps(entry, indent=1) for entry in OBJECTS),
        "\n".join(map(json.dumps, OBJECTS)) + '\n{"t": 6, "temp": 2',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_json(tmp_path, text, encoding):
    assert [reading.fields for reading in read(tmp_path, text.encode(encoding), format="json")] == OBJECTS


@pytest.mark.parametrize(
    "prefix", ["2024-01-01T00:00:0{}.5Z ", "[2024-01-01 00:00:0{},500] ", "170406720{}.5\t", "00:00:0{}.500 -> "]
)
def test_the_time_before_a_line_is_its_arrival(tmp_path, prefix):
    readings = read(tmp_path, "".join(f'{prefix.format(i)}{{"temp": {i}}}\n' for i in range(3)).encode(), format="json")
    assert [(reading.arrival % (86_400 * 10**9) / 1e9, reading.fields["temp"]) for reading in readings] == [
        (0.5, 0),
        (1.5, 1),
        (2.5, 2),
    ]


def test_a_first_column_of_times_is_no_prefix(tmp_path):
    (reading,) = read(
        tmp_path, b"when\ttemp\n1970-01-01T00:00:02Z\t5\n", format="csv", time={"field": "when", "unit": "iso"}
    )
    assert (reading.stamp, reading.arrival, reading.fields) == (2 * 10**9, None, {"temp": 5})


ROBOT = {"columns": ["kind", "t", "right", "left"], "match": {"kind": "odom2diff"}, "time": {"field": "t"}}
RADAR = {
    "columns": ["kind", "rho", "phi", "rho_dot", "t"],
    "match": {"kind": "R"},
    "time": {"field": "t", "unit": "us"},
}


@needs_data
@pytest.mark.parametrize(
    ("file", "keys", "count", "time", "first"),
    [
        ("ship/gyr1.log", {"format": "nmea"}, 5000, 1406851200.183, {"heading": 218.53}),
        ("ship/s330.log", {"format": "nmea"}, 2 * 625, 1406851200.522, {"heading": 218.26}),
        ("ship/tsg1.log", {"columns": ["c", "mho", "salt"]}, 5000, 1406851201.873, {"c": 21.8054, "salt": 36.5878}),
        (
            "thermometers/serial.csv",
            {"time": {"field": "Date", "unit": "iso"}},
            None,
            1472014266.455,
            {"DHT22#3 Temperature": 24},
        ),
        ("rocket/telemetrum.csv", {"time": {"field": "time"}}, 7081, -0.3, {"pressure": 86444, "altitude": 1319.67}),
        ("robot/Data_Indoor_UWB.txt", ROBOT, 7273, 0.127943993, {"right": 0}),
        ("lidar-radar/track.txt", RADAR, 250, 1477010443.05, {"rho": 1.014892}),
        ("imu/rotation.csv.gz", {"time": {"field": "t"}, "fields": {"gx": None}}, 53240, 0, {"gx": 0.0032}),
    ],
)
def test_real_logs_as_they_are(file, keys, count, time, first):
    decoding = Decoding(**{"format": "csv", **keys})
    readings = decoding.file(DATA / file)
    assert (readings[0].arrival if readings[0].stamp is None else readings[0].stamp) / 1e9 == pytest.approx(
        time, abs=1e-6
    )
    assert {name: readings[0].fields[name] for name in first} == pytest.approx(first)
    assert (len(readings) + decoding.refused.pop("empty", 0), decoding.refused) == (count or 6243, {})


@pytest.mark.parametrize(
    "prefix", ["00:00:0{}.000 > ", "170406720{},", "2024-01-01T00:00:0{}Z,", "170406720{}000 ", "Jan  1 00:00:0{} "]
)
def test_a_loggers_time_does_not_shift_the_columns(tmp_path, prefix):
    data = "".join(f"{prefix.format(i)}{i}.5,1013\n" for i in range(3)).encode()
    readings = read(tmp_path, data, format="csv", columns=["temp", "pressure"])
    found = [(reading.arrival % (86_400 * 10**9) / 1e9, reading.fields) for reading in readings]
    assert found == [(i, {"temp": i + 0.5, "pressure": 1013}) for i in range(3)]


def test_the_hour_that_repeats_as_summer_time_ends_runs_on(tmp_path):
    data = "t,temp\n" + "".join(
        f"2024-10-27 {time},1\n" for time in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    )
    readings = read(tmp_path, data.encode(), format="csv", time={"field": "t", "zone": "Europe/Rome"})
    assert [(reading.stamp - readings[0].stamp) / 1800e9 for reading in readings] == list(range(6))


def test_other_packing_than_gzip_is_named(tmp_path):
    with pytest.raises(FileError, match="an xz file"):
        read(tmp_path, lzma.compress(CLEAN.encode()), format="csv")


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("1700000005,21,55", {"columns": ["stamp", "temp"]}),
        ("20240101 120005,21", {"columns": ["stamp", "temp"]}),
        ("1700000005000\t21", {"columns": ["stamp", "temp"]}),
        ("Nov 14 22:13:20 pi 21", {"format": "regex", "pattern": r"^\w+ +\d+ [\d:]+ pi (?P<temp>\d+)"}),
    ],
)
def test_a_time_that_the_config_allows_for_is_left_in_the_line(tmp_path, line, keys):
    readings = read(tmp_path, f"{line}\n".encode() * 3, **{"format": "csv", **keys})
    assert [reading.fields["temp"] for reading in readings] == [21] * 3


@pytest.mark.parametrize("days", [("Feb 28", "Mar  1"), ("Feb 29", "Mar  1"), ("Dec 31", "Jan  1")])
def test_dates_without_a_year_run_on(tmp_path, days):
    first, second = read(
        tmp_path, '{} 23:59:59 {{"temp": 1}}\n{} 00:00:00 {{"temp": 1}}\n'.format(*days).encode(), format="json"
    )
    assert second.arrival - first.arrival == 10**9
