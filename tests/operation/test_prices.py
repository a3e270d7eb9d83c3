"""A stored grid keeps prices as they are downloaded, and joins them to each forecast."""

import json

import pytest

from tests.operation.site import at
from tests.operation.test_table_bodies import LOADS, post

PRICES = "Zeit;Preis (EUR/MWh)\n02.03.2021 18:00;50,5\n02.03.2021 17:00;300\n"
STAY = {"connectionTime": at(0), "disconnectTime": at(120), "kWhDelivered": 5, "stationID": "Depot"}


def prices_of(site):
    return site.get("/forecast").get("price_per_kwh")


def test_prices_join_later_forecasts_and_move_the_charging(site):
    receipt = post(site, "/prices", PRICES).json()
    assert (receipt["prices"], receipt["start"], receipt["end"], receipt["warnings"]) == (2, at(0), at(120), [])
    post(site, "/requests", json.dumps({"_items": [STAY]}))
    job = post(site, "/forecasts", LOADS, as_of=at(0), wait=120, slot_minutes=30).json()
    assert prices_of(site) == [0.3, 0.3, 0.0505, 0.0505]
    assert job["summary"]["cost"] < 5 * 0.3 and "warnings" not in job

    longer = LOADS + "2021-03-02 19:00,0.1\n"
    assert "1 of the forecast's 3" in post(site, "/forecasts", longer, 202, as_of=at(0)).json()["warnings"][0]
    post(site, "/prices", json.dumps({"prices": [{"start": at(90), "end": at(180), "price_per_kwh": 0.1}]}))
    assert prices_of(site) == pytest.approx([0.3, 0.07525, 0.1])
    assert [price["end"] for price in site.get("/prices")["prices"]] == [at(60), at(90), at(180)]

    assert site.client.delete(site.path + "/prices").status_code == 204
    post(site, "/forecasts", longer, 202, as_of=at(0))
    assert prices_of(site) is None


def test_prices_posted_as_a_forecast_keep_the_base_load(site):
    post(site, "/forecasts", LOADS, 202, as_of=at(0))
    post(site, "/forecasts", PRICES, 202, as_of=at(0))
    assert (site.get("/forecast")["loads"][0]["p_kw"], prices_of(site)) == ([100, 110], [0.3, 0.0505])

    own = {"start": at(0), "slot_minutes": 60, "slots": 2, "price_per_kwh": 0.2}
    post(site, "/forecasts", json.dumps(own), 202, as_of=at(0))
    assert prices_of(site) == 0.2
