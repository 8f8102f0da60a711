import dataclasses
import datetime
import json
import math
import sys

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mosquitojax as mj
from mosquitojax.reporting import saving


class SavedPond(mj.Model):
    states = {"larvae": 5.0}
    inflow: mj.Parameter = mj.parameter(1.0)

    def rates(self, t, x, u):
        return {"larvae": self.inflow - x.larvae}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture
def again(file):
    def round_trip(value, **options):
        mj.save(value, file)
        return mj.load(file, **options)

    return round_trip


def rewrite(file, **changes):
    """Change a saved file as another version might have written it: with a good checksum."""
    document = json.loads(file.read_text()) | changes
    file.write_text(json.dumps(document | {"checksum": saving._checksum(document["result"])}))


@pytest.mark.parametrize(
    "value",
    [
        [None, True, 2**70, 0.1 + 0.2, 5e-324, -math.inf, 1 - 2j, "β <b> \udc80"],
        {"type": "object", "class": "text that looks like the format's own"},
        {1: (2, [3]), (4, 5): {}, None: ()},
        [pd.Timestamp("2024-02-29 12:00:00.000000001"), pd.Timedelta(days=7, microseconds=1)],
    ],
)
def test_plain_values_come_back_exactly(again, value):
    assert repr(again(value)) == repr(value)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16", "i8", "u1", "?", "M8[D]", "m8[s]", "U"])
@pytest.mark.parametrize("shape", [(), (0, 2), (2, 3)])
def test_arrays_keep_their_numbers_type_and_shape(again, dtype, shape):
    numbers = np.asarray(np.random.default_rng(0).uniform(0, 200, shape))
    array = numbers.astype(int if dtype[0] in "Mm" else float).astype(dtype)
    if array.size > 1 and dtype[0] in "fc":
        array[0] = [np.nan, np.inf, -np.inf]
    found = again(array)
    np.testing.assert_array_equal(found, array, strict=dtype != "U")


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([0.5, 1.0, 1.0], name="time"),
        pd.DatetimeIndex(["2024-01-01", None, "2024-07-01"], name="date"),
        pd.DatetimeIndex(["2024-01-01", "2024-04-01", "2024-07-01"], tz="America/New_York"),
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["method", "horizon"]),
    ],
)
def test_tables_keep_their_labels_gaps_and_notes(again, index):
    table = pd.DataFrame({"cases": [1, 2, 3], 0.5: [np.nan, 1, 2], "town": ["a", None, "c"]}, index)
    table.attrs["reading"] = ("Read as UTF-8.",)
    found, column = again([table, table[0.5]])
    pd.testing.assert_frame_equal(found, table)
    pd.testing.assert_series_equal(column, table[0.5])
    assert found.attrs == column.attrs == table.attrs


def test_other_dates_and_missing_values_are_kept(again):
    day, moment = again([datetime.date(2024, 3, 1), np.datetime64("2024-03-01T00:00", "ns")])
    assert day == pd.Timestamp(moment[()]) == pd.Timestamp("2024-03-01")
    assert again(pd.NaT) is pd.NaT
    assert again(pd.Series([1, None], dtype="Int64")).isna().tolist() == [False, True]


def test_a_sweep_and_one_of_its_outputs_come_back(again):
    result = xr.Dataset({"peak": ("share", [1.0, np.nan])}, {"share": [0, 1]}, {"failures": "1"})
    xr.testing.assert_identical(again(result), result)
    xr.testing.assert_identical(again(result.peak.sel(share=0)), result.peak.sel(share=0))


def test_a_network_inside_a_model_still_computes(again):
    network = eqx.nn.MLP(
        "scalar", "scalar", 3, 1, jax.nn.tanh, jax.nn.softplus, key=jax.random.key(0)
    )
    assert again(SavedPond(inflow=network)).inflow(np.array(0.7)) == network(np.array(0.7))


def test_a_function_is_kept_by_name_and_says_so_when_needed(again):
    def rain(t):
        return 1 + 0 * t

    model = again(again(SavedPond(inflow=rain)))
    with pytest.raises(mj.MosquitoJaxError, match="function rain, and saved files hold no code"):
        mj.simulate(model, [1.0])


def test_a_class_defined_twice_must_be_named_and_must_match(file):
    def define(**fields):
        members = {"__annotations__": dict.fromkeys(fields, float), "states": {"larvae": 1.0}}
        return type(mj.Model)("Twin", (mj.Model,), members | fields | {"rates": SavedPond.rates})

    first, second = define(inflow=1.0), define(outflow=1.0)
    mj.save(first(inflow=3.0), file)
    with pytest.raises(mj.MosquitoJaxError, match=r"2 definitions.*classes=\[Twin\]"):
        mj.load(file)
    with pytest.raises(mj.MosquitoJaxError, match="differ in fields: inflow, outflow"):
        mj.load(file, classes=[second])
    assert mj.load(file, classes=[first])["inflow"] == 3


def test_a_field_added_since_the_file_was_written_takes_its_default(file):
    mj.save(mj.Seasonal(3, 2, 37), file)
    result = json.loads(file.read_text())["result"]
    del result["fields"]["relative"]
    rewrite(file, result=result)
    assert mj.load(file)(0.0) == 5


def test_the_file_is_strict_json_with_its_versions_and_settings(file):
    mj.save([math.nan], file, settings={"seed": 7})
    document = json.loads(file.read_text(), parse_constant=pytest.fail)
    assert (document["format_version"], document["package_version"]) == (2, mj.__version__)
    assert document["settings"]["items"] == {"seed": 7}


def test_a_file_survives_an_editor_that_only_changes_its_layout(file):
    mj.save({"b": 0.1, "a": "β"}, file)
    text = json.dumps(json.loads(file.read_text()), indent=2, ensure_ascii=False)
    file.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert mj.load(file) == {"b": 0.1, "a": "β"}


def test_a_newer_file_asks_for_an_upgrade(file):
    mj.save(1, file)
    rewrite(file, result={"type": "object", "class": "mosquitojax.Future", "fields": {}})
    with pytest.raises(mj.MosquitoJaxError, match="upgrade if that is newer"):
        mj.load(file)
    rewrite(file, format_version=3)
    with pytest.raises(mj.MosquitoJaxError, match=r"format version 3.*Upgrade"):
        mj.load(file)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: b"", "damaged"),
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: b"\x89PNG\xff", "damaged"),
        (lambda text: b"[" * 100_000, "damaged"),
        (lambda text: text.replace(b"0.125", b"0.126"), "no longer matches its checksum"),
        (lambda text: b"[1, 2]", "not a file written by"),
        (lambda text: b'{"params": {}}', "not a file written by"),
    ],
)
def test_a_damaged_file_is_refused_by_name(file, damage, message):
    mj.save(SavedPond(inflow=0.125), file)
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(mj.MosquitoJaxError, match=rf"saved\.json .*{message}"):
        mj.load(file)


def test_no_change_of_one_byte_gives_another_result(file):
    mj.save({"values": np.array([0.125, 3.0])}, file)
    good, rng = file.read_bytes(), np.random.default_rng(0)
    for place in range(len(good)):
        file.write_bytes(good[:place] + bytes([rng.integers(32, 127)]) + good[place + 1 :])
        try:
            found = mj.load(file)
        except mj.MosquitoJaxError:
            continue
        assert found["values"].tolist() == [0.125, 3.0]


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path / "absent.json", tmp_path):
        with pytest.raises(mj.MosquitoJaxError, match="Cannot open"):
            mj.load(path)


@pytest.mark.parametrize(
    "result",
    [
        {"type": "object", "class": "bystander.Marker", "fields": {}},
        {"type": "object", "class": "mosquitojax.bystander.Marker", "fields": {}},
        {"type": "list", "class": "bystander.Marker", "items": []},
        {"type": "list", "class": "mosquitojax.Seasonal", "items": []},
        {"type": "activation", "name": "bystander.Marker"},
        {"type": "array", "dtype": "V8", "shape": [], "items": [0]},
        {"type": "bystander"},
    ],
)
def test_loading_imports_nothing_that_a_file_names(file, tmp_path, monkeypatch, result):
    (tmp_path / "bystander.py").write_text("class Marker: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    mj.save(1, file)
    rewrite(file, result=result)
    with pytest.raises(mj.MosquitoJaxError):
        mj.load(file)
    assert "bystander" not in sys.modules


def test_loading_calls_no_constructor(again):
    calls = []

    class Counted(eqx.Module):
        size: int

        def __init__(self):
            calls.append(self)
            self.size = 3

    assert again(Counted(), classes=[Counted]).size == 3 and len(calls) == 1


@pytest.mark.parametrize("value", [{1, 2}, np.array([b"x"]), dataclasses.make_dataclass("A", [])()])
def test_a_failed_save_leaves_the_old_file_and_no_other(file, value):
    mj.save("old", file)
    with pytest.raises(mj.MosquitoJaxError, match="cannot be saved"):
        mj.save([value], file)
    assert mj.load(file) == "old" and list(file.parent.iterdir()) == [file]
