import datetime

import pandas as pd
import pytest

from tests.support.reading import assert_clean, clean_frame
from trimtab.data_contracts.config.data import DataConfig
from trimtab.engine.errors import InputError
from trimtab.tasks.ingest import ingest, market_from_frames

WIDE = clean_frame()
LONG = WIDE.reset_index().melt("Date", var_name="ticker", value_name="close")


@pytest.mark.parametrize(
    "frame",
    [
        WIDE.iloc[::-1, ::-1].rename_axis(None),
        WIDE.tz_localize("Asia/Tokyo"),
        LONG.sample(frac=1, random_state=0),
        LONG.set_index(["Date", "ticker"]),
        WIDE.stack(),
        pd.concat({"Close": WIDE, "Open": WIDE + 1}, axis=1),
    ],
)
def test_every_layout_gives_the_same_prices_and_hash(frame):
    market = market_from_frames(frame)
    assert_clean(market)
    assert market.hashes == market_from_frames(WIDE).hashes != market_from_frames(WIDE + 1).hashes


def test_companions_and_the_config_apply():
    config, day = DataConfig(exclude=["BBB"]), datetime.date(2024, 1, 12)
    market = market_from_frames(WIDE, WIDE * 2, WIDE * 0 + 7, config=config, as_of=day)
    assert market.traded.to_dict("list") == {"AAA": [201, 202.5]}
    assert (market.volumes["AAA"].tolist(), len(market.hashes)) == ([7, 7], 3)


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (WIDE.to_numpy(), "not a pandas DataFrame"),
        (WIDE.reset_index(drop=True), "no column of dates"),
        (WIDE[["AAA", "AAA"]], "more than one column"),
        (WIDE.assign(AAA=[1.5, "x", 2]), "mixes types"),
        (WIDE[:0], "no rows"),
    ],
)
def test_a_bad_frame_is_refused(frame, reason):
    with pytest.raises(InputError, match=f"the prices frame.*{reason}"):
        market_from_frames(frame)


def test_a_config_with_no_source_is_valid_and_cannot_be_ingested():
    with pytest.raises(InputError, match=r"give exactly one of prices.*found none"):
        ingest(DataConfig())
