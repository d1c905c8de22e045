"""NMEA and UBX, against what gpsd reports for real receivers' logs."""

import csv
from datetime import datetime

import pymap3d
import pytest
from pyubx2 import GET, UBXMessage

from tests.support.data import CASES, DATA, needs_data
from tests.support.decoding import Decoding, sentence

LOGS = sorted(DATA.glob("gnss/*/*.log"))
WITHOUT_GLL = 1534758496.0  # a valid epoch of bundg_zeus_9 that lacks the sentence which gpsd waits for


@needs_data
def test_all_the_logs_are_there():
    assert len(LOGS) == 21


@needs_data
@pytest.mark.parametrize("log", LOGS, ids=lambda log: log.stem)
def test_a_log_decodes_to_gpsds_positions(log):
    readings = Decoding(format=log.parent.name).file(log)
    fixes = [
        (reading.stamp / 1e9, reading.fields["lat"], reading.fields["lon"])
        for reading in readings
        if "lat" in reading.fields
    ]
    with log.with_suffix(".expected.csv").open() as file:
        rows = list(csv.DictReader(file))
    # gpsd may report an epoch several times, as its sentences come; it gives no time until it knows the date.
    expected = {}
    for row in filter(lambda row: row["time"], rows):
        time = round(datetime.fromisoformat(row["time"]).timestamp(), 2)
        expected.setdefault(time, []).append((float(row["lat"]), float(row["lon"])))
    ours = {round(time, 2): (lat, lon) for time, lat, lon in fixes}
    assert len(ours) == len(fixes)
    assert [time for time in ours if time in expected] == list(expected)
    for time, positions in expected.items():
        assert pytest.approx(ours[time], abs=1e-8 if log.parent.name == "nmea" else 5e-7) in positions
    # gpsd holds back the first epochs, while it learns the receiver's cycle, and one that the log cuts off.
    times = list(ours)
    cut_off = [time for time, following in zip(times, [*times[1:], 0], strict=True) if following < time - 60]
    assert ours.keys() - expected.keys() <= {*times[: 1 + sum(not row["time"] for row in rows)], *cut_off, WITHOUT_GLL}


def gga(time, quality=1, talker="GP"):
    return sentence(f"{talker}GGA,{time},4807.038,N,01131.000,W,{quality},08,0.9,545.4,M,46.9,M,,")


def rmc(time, date, status="A"):
    return sentence(f"GNRMC,{time},{status},4807.038,N,01131.000,W,10.0,084.4,{date},,,A")


def seconds(readings):
    return [(reading.stamp - readings[0].stamp) / 1e9 for reading in readings]


def test_the_sentences_of_an_epoch_make_one_frame_in_si_units():
    gst = sentence("GPGST,120000.00,1,2,1,0,0.5,0.6,1.4")
    (fields,) = Decoding(format="nmea").fields(
        gga("120000.00", talker="ZZ")
        + b"\x00\xb5$junk\xff"
        + rmc("120000.00", "010124")
        + gst
        + sentence("HEHDT,218.5,T")
    )
    position = {"lat": 48 + 7.038 / 60, "lon": -11 - 31 / 60, "alt": 545.4, "speed": 10 * 1852 / 3600, "course": 84.4}
    assert fields == pytest.approx(
        {
            **position,
            "hdop": 0.9,
            "satellites": 8,
            "fix": 1,
            "fix_ok": 1,
            "resolution": 1.852,
            "accuracy": (0.5**2 + 0.6**2) ** 0.5,
            "heading": 218.5,
            "std_lat": 0.5,
            "std_lon": 0.6,
            "std_alt": 1.4,
        }
    )


@pytest.mark.parametrize(
    "data",
    [
        gga("120000", 0),
        rmc("120000", "010124", "V"),
        sentence("GPGGA,120000,0000.000,N,00000.000,E,1,00,,,M,,M,,"),
        sentence("GPGLL,,,,,,V,N"),
        sentence("GNGNS,120000,4807.038,N,01131.000,W,NNN,00,,,,,"),
    ],
)
def test_no_fix_gives_no_position(data):
    (fields,) = Decoding(format="nmea").fields(data)
    assert not {"lat", "lon", "speed"} & fields.keys()


def test_a_wrong_checksum_is_refused_and_an_absent_one_needs_the_option():
    bare, wrong = gga("120000")[:-5] + b"\r\n", gga("120001").replace(b"4807", b"4907")
    strict, lenient = Decoding(format="nmea"), Decoding(format="nmea", checksum="optional")
    assert (len(strict.fields(bare + wrong)), strict.refused) == (0, {"checksum": 2})
    assert (len(lenient.fields(bare + wrong)), lenient.refused) == (1, {"checksum": 1})


def test_an_epoch_is_handed_on_with_its_last_sentence_once_that_is_known():
    decoder, counts = Decoding(format="nmea").decoder, []
    for second in range(3):
        counts += [
            len(decoder.message(data.strip(), 0)) for data in (gga(f"12000{second}"), rmc(f"12000{second}", "010124"))
        ]
    assert (counts, decoder.pending) == ([0, 0, 1, 1, 0, 1], False)
    compass = Decoding(format="nmea").decoder
    assert [len(compass.feed(sentence("HEHDT,1.5,T"), 0)) for _ in range(4)] == [1, 1, 1, 1]


@pytest.mark.parametrize(
    "data",
    [
        gga("235958") + gga("235959") + gga("000000") + gga("000001"),
        rmc("235958", "311223") + rmc("235959", "311223") + rmc("000000", "311223") + rmc("000001", "010124"),
        rmc("120000", "060419") + rmc("120001", "060419") + rmc("120002", "210899") + rmc("120003", "210899"),
        rmc("235958", "311223")
        + sentence("GPZDA,000000.00,01,01,2024,,")
        + gga("235959")
        + gga("000000")
        + gga("000001"),
    ],
    ids=["midnight", "a date that lags", "1024 weeks", "the new day's ZDA first"],
)
def test_time_runs_on_smoothly(data):
    assert seconds(Decoding(format="nmea").stream(data)) == [0, 1, 2, 3]


def test_in_a_file_the_epochs_before_the_first_date_get_it(tmp_path):
    (tmp_path / "log").write_bytes(rmc("235947", "050180", "V") + gga("115959") + rmc("120000", "010124"))
    assert [reading.stamp / 1e9 for reading in Decoding(format="nmea").file(tmp_path / "log")] == [
        1704110399,
        1704110399,
        1704110400,
    ]


@pytest.mark.parametrize("coarse_first", [False, True])
def test_an_epochs_time_may_be_printed_to_different_digits(coarse_first):
    gll = sentence("GPGLL,4807.038,N,01131.000,W,120000,A,A")
    epochs = [[gga(f"120000.{tenth}0"), gll][:: -1 if coarse_first else 1] for tenth in range(10)]
    readings = Decoding(format="nmea").stream(*(data for epoch in epochs for data in epoch))
    assert seconds(readings) == [tenth / 10 for tenth in range(10)]


def test_epochs_5_ms_apart_are_kept_apart():
    readings = Decoding(format="nmea").stream(*(gga(f"120000.{5 * k:03}") for k in range(10)))
    assert seconds(readings) == [k / 200 for k in range(10)]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("HCHDG,359.0,1.5,E,0.6,E", {"heading_magnetic": 0.5, "heading": 1.1}),
        ("HCHDG,98.3,0.0,E,12.6,W", {"heading_magnetic": 98.3, "heading": 85.7}),
        ("HCHDG,40.0,2.0,W,,", {"heading_magnetic": 38}),
        ("HCHDM,40.0,M", {"heading_magnetic": 40}),
        ("GNTHS,77.5,A", {"heading": 77.5}),
        ("GNTHS,77.5,V", {}),
        ("TIROT,-30.0,A", {"turn_rate": -0.5}),
        ("TIROT,-30.0,V", {}),
        ("VWVHW,,T,,M,3.6,N,6.7,K", {"water_speed": 1.852}),
        ("SDDPT,3.4,-0.5", {"depth": 3.4, "depth_offset": -0.5}),
    ],
)
def test_instruments(body, expected):
    assert Decoding(format="nmea").fields(sentence(body)) == [pytest.approx(expected)]


def test_a_magnetic_heading_is_made_true_by_the_receivers_variation():
    data = sentence("GPRMC,120000,A,4807.038,N,01131.000,W,1,84.4,010124,3.1,W") + sentence("HCHDM,2.0,M")
    assert Decoding(format="nmea").fields(data)[0]["heading"] == pytest.approx(358.9)


@pytest.mark.parametrize("logger", ["2024-01-01T12:00:0{:.1f}Z", "2024-01-01T14:00:0{:.1f}", "12:00:0{:.1f} ->"])
def test_each_heading_has_its_own_time_whatever_clock_the_logger_keeps(tmp_path, logger):
    lines = [
        f"{logger.format(k / 5)} ".encode() + data
        for k in range(1, 16)
        for data in [rmc(f"12000{k // 5}", "010124")] * (k % 5 == 0) + [sentence(f"HEHDT,{k},T")]
    ]
    (tmp_path / "log").write_bytes(b"".join(lines))
    headings = [reading for reading in Decoding(format="nmea").file(tmp_path / "log") if "heading" in reading.fields]
    assert [(each.stamp or each.arrival) / 1e9 - 1704110400 for each in headings] == pytest.approx(
        [k / 5 for k in range(1, 16)], abs=1e-6
    )


@pytest.mark.parametrize("data", [rmc("100000", "161005"), gga("100000")], ids=["1024 weeks back", "no date"])
def test_the_loggers_time_settles_the_date(tmp_path, data):
    (tmp_path / "log").write_bytes(b"2025-06-01T10:00:00.200Z " + data)
    assert [reading.stamp / 1e9 for reading in Decoding(format="nmea").file(tmp_path / "log")] == [1748772000]


@pytest.mark.parametrize(
    ("data", "fix", "sound"),
    [
        *((gga("120000", quality), quality, quality < 6) for quality in range(1, 9)),
        (sentence("GPRMC,120000,A,4807.038,N,01131.000,W,1,84.4,010124,,,E"), 6, False),
        (sentence("GNGNS,120000,4807.038,N,01131.000,W,ARN,10,,,,,"), 4, True),
        (gga("120000", 4) + sentence("GPRMC,120000,A,4807.038,N,01131.000,W,1,84.4,010124,,,D"), 4, True),
    ],
)
def test_a_position_that_is_no_real_fix_is_given_and_marked(data, fix, sound):
    (fields,) = Decoding(format="nmea").fields(data)
    assert ("lat" in fields, fields["fix"], fields["fix_ok"]) == (True, fix, sound)


def two_receivers(offset):
    ours = [sentence(f"GPGGA,12000{k}.0,4807.038,N,01131.000,W,1,08,0.9,5,M,,M,,") for k in range(6)]
    other = [sentence(f"GNGGA,12000{k}.{offset},4807.038,N,01131.000,W,1,08,0.9,9,M,,M,,") for k in range(6)]
    return b"".join(a + b if k % 2 == 0 or offset else b + a for k, (a, b) in enumerate(zip(ours, other, strict=True)))


@pytest.mark.parametrize("offset", [0, 5])
def test_one_of_two_receivers_is_followed_and_either_can_be_chosen(offset):
    unasked = Decoding(format="nmea")
    assert [fields["alt"] for fields in unasked.fields(two_receivers(offset))][-5:] == [5] * 5
    assert [kind[:9] for kind in unasked.unread] == ["talker GN"]
    assert [fields["alt"] for fields in Decoding(format="nmea", talker="GN").fields(two_receivers(offset))] == [9] * 6


def test_one_receiver_may_change_its_talker():
    data = [gga(f"12000{k}", talker=talker) for k, talker in enumerate(["GP", "GP", "GN", "GN", "GN", "GP"])]
    assert seconds(Decoding(format="nmea").stream(*data)) == [0, 1, 2, 3, 4, 5]


def nav(name, **values):
    return UBXMessage("NAV", f"NAV-{name}", GET, **values).serialize()


def test_sound_messages_that_are_not_read_are_named():
    decoding = Decoding(format="ubx")
    decoding.stream(sentence("GPGSV,1,1,00") * 2, sentence("PUBX,00,1"), nav("CLOCK", iTOW=1), b"$GPXYZ,1*00\r\n")
    assert decoding.unread == {"GSV": 2, "PUBX": 1, "NAV-CLOCK": 1}


def test_nav_sol_alone_gives_position_velocity_and_utc():
    place, motion = pymap3d.geodetic2ecef(-33.5, 151.25, 80), pymap3d.enu2uvw(3, -4, 1, -33.5, 151.25)
    values = {f"ecef{axis}": round(100 * value) for axis, value in zip("XYZ", place, strict=True)}
    values |= {f"ecefV{axis}": round(100 * value) for axis, value in zip("XYZ", motion, strict=True)}
    packet = nav("SOL", iTOW=36018000, week=2369, gpsFix=3, gpsfixOK=1, wknSet=1, towSet=1, pAcc=300, **values)
    (reading,) = Decoding(format="ubx").stream(packet)
    assert reading.stamp / 1e9 == datetime.fromisoformat("2025-06-01T10:00:00Z").timestamp()
    assert (reading.fields["lat"], reading.fields["lon"]) == pytest.approx((-33.5, 151.25), abs=2e-7)
    found = [reading.fields[name] for name in ("vel_east", "vel_north", "vel_down", "speed", "accuracy", "fix_ok")]
    assert found == pytest.approx([3, -4, -1, 5, 3, 1], abs=0.02)


@pytest.mark.parametrize("fix", [0, 3])
def test_the_older_ubx_messages_of_an_epoch_make_one_frame(fix):
    data = b"".join(
        nav("POSLLH", iTOW=time, lat=48.5, lon=11.5, hMSL=520_000, hAcc=2500)
        + nav("STATUS", iTOW=time, gpsFix=fix, gpsFixOk=fix > 0)
        + nav("VELNED", iTOW=time, velN=150, gSpeed=150, heading=0)
        for time in (100_000, 100_200)
    )
    readings = Decoding(format="ubx").stream(data)
    assert seconds(readings) == [0, 0.2]
    expected = {"lat": 48.5, "alt": 520, "speed": 1.5, "course": 0}
    assert {name: readings[1].fields.get(name) for name in expected} == (expected if fix else dict.fromkeys(expected))


@needs_data
def test_the_case_without_nav_pvt():
    readings = Decoding(format="ubx").file(CASES / "ubx-without-pvt" / "gnss.log")
    assert [(each.fields["lat"], each.fields["lon"]) for each in readings] == [pytest.approx((48, 11), abs=0.01)] * 5
