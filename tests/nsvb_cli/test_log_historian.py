"""Exports with a value only where it changed, and a quality beside it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from nsvb_cli._errors import CommandError
from tests.nsvb_cli import files
from tests.nsvb_cli.files import DATES, LOG, VALUES

DENSE = LOG[["flow", "level"]].set_axis(DATES.rename("Timestamp"))


def wide(dense=DENSE):
    return dense.where(dense.diff() != 0).dropna(how="all")


def long(table=None):
    table = wide() if table is None else table
    rows = table.reset_index().melt("Timestamp", var_name="Tag", value_name="Value").dropna()
    return rows.sort_values("Timestamp", kind="stable", ignore_index=True)


def side_by_side():
    tags = [wide()[name].dropna().reset_index() for name in DENSE]
    return pd.concat(tags, axis=1).to_csv(index=False)


def jittered():
    late = pd.to_timedelta(np.random.default_rng(0).integers(0, 200, len(long())), unit="ms")
    return long().assign(Timestamp=long()["Timestamp"] + late).to_csv(index=False)


OTHERS = long(
    wide().assign(mode=["auto", "manual"] * (len(wide()) // 2) + ["auto"] * (len(wide()) % 2))
)
FORMS = {
    "wide": wide().to_csv(),
    "wide in Parquet": files.written(wide().to_parquet),
    "long": long().to_csv(index=False),
    "long, tag after tag": long().sort_values("Tag", kind="stable").to_csv(index=False),
    "long, newest first": long()[::-1].to_csv(index=False),
    "long, every scan": long(DENSE).to_csv(index=False),
    "long, with jitter": jittered(),
    "long, with other tags": "Tags,flow\n\n" + OTHERS.assign(Quality="Good").to_csv(index=False),
    "long, with no names": long().to_csv(index=False, header=False),
    "long, in German": long()
    .set_axis(["Zeit", "Messstelle", "Messwert"], axis=1)
    .to_csv(index=False, sep=";", decimal=","),
    "long in Parquet": files.written(long().to_parquet),
    "a time for each tag": side_by_side(),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_export_gives_the_clean_log_and_says_how(read, form):
    log, warnings = read(FORMS[form])
    assert_array_equal(log.u.join(log.y), VALUES)
    assert (log.sample_time, log.origin["run"].max()) == (2, 0)
    assert ("joined by their times" if "every scan" in form else "one every 2 s") in warnings


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 1000), st.sampled_from([0.1, 1, 60]), st.floats(0.3, 3))
def test_holding_undoes_a_recording_of_changes(read, seed, step, coarseness):
    rng = np.random.default_rng(seed)
    level = np.round(np.cumsum(rng.normal(size=240)) / coarseness) + (np.arange(240) == 239) / 2
    dense = DENSE.assign(level=level).set_axis(pd.Index(step * np.arange(240), name="Timestamp"))
    log, _ = read(long(wide(dense)).to_csv(index=False))
    assert_array_equal(log.u.join(log.y), dense)
    assert log.sample_time == step


@pytest.mark.parametrize(
    ("good", "bad"),
    [("Good", "Bad"), ("GOOD", "Uncertain_LastUsable"), (192, 24), (0, 2**31), (True, False)],
)
def test_a_bad_value_is_missing_until_the_next_good_one(read, good, bad):
    rows = long().assign(Quality=good)
    wrong = (rows["Tag"] == "flow") & (rows["Timestamp"] == DATES[50])
    rows.loc[wrong, ["Value", "Quality"]] = 0, bad
    log, warnings = read(rows.to_csv(index=False))
    assert list(np.flatnonzero(log.u["flow"].isna())) == [*range(50, 60)]
    assert log.y["level"].notna().all()
    assert f"'flow' was taken as missing on line {wrong.idxmax() + 2}" in warnings
    assert read(rows.to_csv(index=False), quality="none")[0].u["flow"][55] == 0


def test_in_a_wide_log_a_quality_goes_with_its_signal_or_its_row(read):
    flags = np.where(LOG.index == 7, "Bad", "Good")
    own = LOG.assign(**{"flow.Quality": "Good", "level.Quality": flags}).to_csv(index=False)
    assert read(own)[0].u.join(read(own)[0].y).isna().sum().to_dict() == {"flow": 0, "level": 1}
    assert read(LOG.assign(Quality=flags).to_csv(index=False))[0].u["flow"].isna().sum() == 1
    for other in ({"Status": np.where(flags == "Bad", "WARN", "OK")}, {"quality": LOG["flow"]}):
        assert read(LOG.assign(**other).to_csv(index=False))[1] == ""


def test_a_quality_beside_each_tags_own_time_counts_too(read):
    flow, level = (wide()[name].dropna().reset_index().assign(Quality="Good") for name in DENSE)
    flow.loc[5, "Quality"] = "Bad"
    log, _ = read(pd.concat([flow, level], axis=1).to_csv(index=False))
    assert list(np.flatnonzero(log.u.join(log.y).isna().any(axis=1))) == [*range(50, 60)]


def test_dropouts_are_not_held_unless_that_is_asked(read):
    holed = LOG.assign(flow=LOG["flow"].mask(LOG.index // 100 == 1), level=LOG["level"][::3])
    log, warnings = read(holed.to_csv(index=False))
    assert_array_equal(log.u.join(log.y), holed[["flow", "level"]])
    assert "give --hold" in warnings
    assert_array_equal(read(holed.to_csv(index=False), hold=True)[0].y, holed[["level"]].ffill())
    assert read(wide().to_csv(), hold=False)[0].u["flow"].isna().sum() > 200


def test_an_outage_is_a_gap_and_another_step_can_be_asked(read):
    late = DENSE.set_axis(DENSE.index + pd.to_timedelta(5 * (LOG.index >= 120), unit="h"))
    log, _ = read(long(wide(late.rename_axis("Timestamp"))).to_csv(index=False))
    assert_array_equal(log.origin["run"], LOG.index >= 120)
    resampled, clean = (read(text, sample_time=6)[0] for text in (FORMS["long"], files.CSV))
    np.testing.assert_allclose(resampled.y, clean.y)


def test_a_tag_that_is_not_there_is_named_beside_those_that_are(read):
    with pytest.raises(CommandError, match=r"no column 'depth'\. Its columns are 'flow', 'level'"):
        read(FORMS["long"], outputs=["depth"])
