import numpy as np
import pytest

from spatialda.errors import InputError
from tests.weathers import DAILY, everything, forcing, station

COLUMNS = {
    "tas": "temperature_degC",
    "pr": "precipitation_mm",
    "rsds": "Shortwave (W/m2)",
    "rlds": "longwave_W_m2",
    "huss": "humidity_kg_kg",
    "sfcWind": "Wind speed [m/s]",
    "ps": "pressure_hPa",
    "lat": "Latitude",
    "lon": "lng",
}


def table(first="2020-01-12"):
    return station(first, days=2).to_dataframe().rename(columns=COLUMNS).reset_index()


def in_parts(rows):
    parts = {name: getattr(rows.time.dt, name) for name in ("year", "month", "day", "hour")}
    return rows.drop(columns="time").assign(**parts)


def with_units_row(rows):
    header, body = rows.to_csv(index=False).split("\n", 1)
    return f"{header.replace('_degC', '').replace('_mm', '')}\n,Deg C,mm,,,,,,,,m\n{body}".encode()


SAVED = {
    "plain": lambda rows: rows.to_csv(index=False).encode(),
    "excel": lambda rows: rows.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode(
        "utf-8-sig"
    ),
    "utf16": lambda rows: rows.to_csv(index=False, sep="\t", date_format="%m/%d/%Y %I:%M %p").encode("utf-16"),
    "utf16 unmarked": lambda rows: rows.to_csv(index=False).encode("utf-16-le"),
    "titled": lambda rows: ("Météo\n\n" + rows.to_csv(index=False).replace("degC", "°C") + ",,\n").encode("cp1252"),
    "units row": with_units_row,
    "day numbers": lambda rows: rows.assign(time=43842 + rows.index / 24).to_csv().encode(),
    "parts": lambda rows: in_parts(rows).to_csv(index=False).encode(),
    "zoned": lambda rows: rows.assign(time=rows.time.dt.tz_localize("UTC").dt.tz_convert("CET")).to_csv().encode(),
    "feet": lambda rows: rows.assign(elevation_ft=rows.pop("elevation") / 0.3048).to_csv().encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_gives_what_the_netcdf_does_however_it_is_saved(way, tmp_path):
    (tmp_path / "met.csv").write_bytes(SAVED[way](table()))
    found, expected = everything(forcing(tmp_path / "met.csv")), everything(forcing(station("2020-01-12", days=2)))
    np.testing.assert_allclose(list(found.values()), list(expected.values()), rtol=1e-6)


@pytest.mark.parametrize("code", [-9999, -99.99, -32768, "NA", "missing", "—"])
def test_missing_codes_are_gaps(code):
    rows = table()
    rows["temperature_degC"] = [code if row == 5 else value for row, value in enumerate(rows.temperature_degC)]
    assert everything(forcing(rows))["temperature"][5] == pytest.approx(rows.temperature_degC[[4, 6]].mean())


def test_a_comma_beside_decimal_points_is_not_a_decimal_comma(tmp_path):
    table().assign(elevation="2,000").to_csv(tmp_path / "met.txt", sep="\t")
    with pytest.raises(InputError, match='elevation is "2,000", not a number'):
        forcing(tmp_path / "met.txt")


def test_an_ambiguous_date_waits_for_its_format(tmp_path):
    table("2020-01-02").to_csv(tmp_path / "met.csv", date_format="%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"day or the month first. Set forcing\.date_format"):
        forcing(tmp_path / "met.csv")
    assert str(min(forcing(tmp_path / "met.csv", date_format="%d/%m/%Y %H:%M").days())) == "2020-01-02"


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda text: text.replace("precipitation_mm", "precipitation"), "precipitation has no units"),
        (lambda text: text.replace("Latitude", "north"), "Add the columns lat, lon and elevation"),
        (lambda text: text.replace("03:00:00,", "03:00:00,about "), 'line 5: temperature_degC is "about'),
        (lambda text: text.replace("2020-01-12 03:00:00", "noon"), 'line 5: "noon" is not a time'),
        (lambda text: text.replace("12 03:00", "12 02:00"), "line 5 repeats"),
        (lambda text: text[:-40], "line 49 has"),
    ],
)
def test_a_fault_is_named_with_its_line(change, complaint, tmp_path):
    (tmp_path / "met.csv").write_text(change(table().to_csv(index=False)))
    with pytest.raises(InputError, match=complaint):
        forcing(tmp_path / "met.csv", DAILY)
