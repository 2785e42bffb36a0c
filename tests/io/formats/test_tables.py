import csv
import json

import openpyxl
import pandas as pd
import pytest

from qecfit.data.order import rank_values
from qecfit.errors import DataError, OptionError
from qecfit.io import limits, load
from tests.io.support import (
    EXPECTED,
    SHOTS,
    flags_in_messages,  # noqa: F401
    frame,
    notices,
    totals,
    write,
)

CSV = frame().to_csv(index=False, lineterminator="\n")
HEAD = "cycles,pauli,shots,errors\n"


def grouped(mark, separator):
    table = frame()
    for name in ("shots", "errors"):
        table[name] = [f"{n:,}".replace(",", mark) for n in table[name]]
    return table.to_csv(index=False, sep=separator)


def in_place_of_errors(name, values, **options):
    return frame().assign(**{name: values}).drop(columns="errors").to_csv(index=False, **options)


FORMS = {
    "tabs": CSV.replace(",", "\t"),
    "aligned": "# " + CSV.replace(",", "   "),
    "carriage returns": CSV.replace("\n", "\r"),
    "upper case": CSV.upper(),
    "spellings": CSV.replace("distance,pauli,cycles,shots,errors", "d, Basis ,K,num_shots,Fails"),
    "title and gaps": "Memory run, shots per round\n\n"
    + CSV.replace("\n5,", "\n,,,,\n5,")
    + "\nSaved at noon\n",
    "total": CSV + "Total,,,600000,38529\n",
    "joined": CSV[: CSV.index("5,X")] + "\ufeff" + CSV.split("\n")[0] + "\n" + CSV[CSV.index("5,X") :],
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "index": frame().to_csv(),
    "floats": frame().astype({"shots": float, "errors": float, "distance": float}).to_csv(index=False),
    "thousands by comma": grouped(",", ","),
    "thousands by point": grouped(".", ";"),
    "thousands by space": grouped("\u202f", ";"),
    "a column for each basis": frame()
    .pivot(index=["distance", "cycles", "shots"], columns="pauli", values="errors")
    .add_prefix("fails_")
    .to_csv(),
    "successes": in_place_of_errors("successes", SHOTS - frame().errors),
    "decimal comma": in_place_of_errors("probability", frame().errors / SHOTS, sep=";", decimal=","),
    "percent sign": in_place_of_errors("probability", [f"{n / 500} %" for n in frame().errors]),
    "percent heading": in_place_of_errors("Error probability (%)", frame().errors / 500),
    "expectation": in_place_of_errors("expectation", 1 - 2 * frame().errors / SHOTS),
    "rate": in_place_of_errors("logical_error_rate", frame().errors / SHOTS),
    "derived": frame().assign(p=frame().errors / SHOTS, probability=0.1, Notes=["odd"] + [""] * 11).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_counts(tmp_path, form):
    data = load(write(tmp_path, FORMS[form]))
    assert totals(data) == EXPECTED
    assert "Warning" not in notices(data)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    data = load(write(tmp_path, "cycles,pauli,shots,errors,chip\n1,Z,100,2,Zürich\n", encoding=encoding))
    assert data.chip.values.tolist() == ["Zürich"]
    assert ("--encoding" in notices(data)) == (encoding == "cp1252")


def test_named_encoding(tmp_path):
    path = write(tmp_path, "cycles,pauli,shots,errors,chip\n1,Z,100,2,чип\n", encoding="cp1251")
    assert load(path, encoding="cp1251").chip.values.tolist() == ["чип"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "1,Z,100,2\n\n2,Z,100,101\n", r"data.csv, line 4: errors is 101, more than the 100 shots"),
        (HEAD + "1,Z,100,-2\n", "line 2: errors is -2"),
        (HEAD + "1,Z,50000,12.345\n", "line 2: errors is 12.345"),
        (HEAD + "1,Q,100,2\n", "line 2: pauli is 'Q'"),
        (HEAD + "1,Z,100,2\n2,Z,10", "line 3: 3 cells.*cut short"),
        (HEAD + "1,Z,100,2\n2,Z,100,", "line 3.*cut short"),
        (HEAD + '1,Z,100,2\n2,"Z,100,3\n', "line 3: a quotation mark is never closed"),
        (HEAD + "1,Z,1,000,2\n", "line 2: 5 cells"),
        (HEAD + "1,Z,many,2\n", "shots is 'many', which is not a number"),
        (HEAD + "1,Z,,2\n", "line 2: shots is empty"),
        (HEAD + "1,Z,100,2\nerrors,pauli,shots,cycles\n3,Z,100,2\n", "line 3: a second header"),
        (HEAD, "no rows of data"),
        ("", "is empty"),
        ("cycles;pauli;shots;errors\n1;Z;50.000;12\n", "line 2: shots is '50.000'.*--decimal"),
        ("cycles;pauli;shots;errors\n1;Z;50000;12.345\n", "line 2: errors is '?12.345"),
        ("k,pauli,shots,errors\n1,Z,100,2\n", "--map cycles=k or --map logical_qubits=k"),
        ("cycles,pauli,shots,errors,errors\n1,Z,100,2,3\n", "could each be errors"),
        ("cycles,pauli,shots,probability\n1,Z,100,2.5\n", "--map percent=probability"),
        ("cycles,pauli,shots,error_rate\n9,Z,100,0.0012\n", "--map probability=error_rate"),
        ("cycles,pauli,shots,probability (per cycle)\n9,Z,1000,0.002\n", "cannot find"),
        ("cycles,pauli,outcome,count\n1,Z,0,90\n1,Z,1,10\n", "--map pattern=outcome --map count=count"),
        ("1,Z,100,2\n", "no header.*--columns"),
        ("cycles,shots,errors\n1,100,2\n", "--set pauli=Z"),
    ],
)
def test_bad_tables_name_the_place_and_the_cure(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        load(write(tmp_path, text))


def test_decimal_option_settles_a_number_that_reads_two_ways(tmp_path):
    path = write(tmp_path, "cycles;pauli;shots;errors\n1;Z;50.000;12\n")
    assert [load(path, decimal=mark).shots.item() for mark in ("comma", "point")] == [50_000, 50]


def test_empty_counts_are_points_not_taken(tmp_path):
    data = load(write(tmp_path, HEAD + "1,Z,100,2\n2,Z,100,\n3,Z,0,0\n4,Z,NaN,NaN\n"))
    assert data.cycles.values.tolist() == [1]
    assert "Left out 3 of 4 points" in notices(data)


def test_probability_is_of_the_kept_shots(tmp_path):
    data = load(
        write(tmp_path, "cycles,pauli,shots,discards,probability\n1,Z,1000,200,0.05\n2,Z,1000,0,0.0125\n")
    )
    assert data.errors.values[0] == 40
    assert "Warning: probability times shots is not a whole number in 1 of 2" in notices(data)


def test_mostly_failing_shots_are_doubted(tmp_path):
    assert "--map survival=" in notices(
        load(write(tmp_path, "cycles,pauli,shots,probability\n1,Z,1000,0.98\n"))
    )


def test_flip_patterns_keep_their_zeros_and_give_every_pauli(tmp_path):
    rows = "".join(f"1,ZX,{pattern},{n},{n / 100}\n" for pattern, n in {"00": 90, "01": 7, "11": 3}.items())
    data = load(write(tmp_path, "cycles,basis,pattern,count,share\n" + rows))
    assert totals(data) == {("IX", 1): (100, 10), ("ZI", 1): (100, 3), ("ZX", 1): (100, 7)}
    assert set(data.flip_counts.values) == {"ZX 00:90 01:7 11:3"}
    assert len(set(data.run.values)) == 1
    benchmark = load(tmp_path / "data.csv", set={"protocol": "rb"})
    assert totals(benchmark) == {("ZX", 1): (100, 10)}


def test_flip_patterns_need_the_number_of_shots(tmp_path):
    path = write(tmp_path, "cycles,basis,pattern,count\n1,ZZ,1,7\n1,ZZ,10,2\n")
    with pytest.raises(DataError, match="no count of the pattern 00"):
        load(path)
    assert set(load(path, set={"shots": "100"}).flip_counts.values) == {"ZZ 00:91 01:7 10:2"}


def test_a_row_for_each_shot(tmp_path):
    rows = [f"{k},Z,{n},{int(n < k)},{int(n == 0)},{int(n < 9)}" for k in (3, 5) for n in range(10)]
    path = write(tmp_path, "\n".join(["cycles,basis,shot,outcome,prediction,keep", *rows, ""]))
    data = load(path)
    assert totals(data) == {("Z", 3): (10, 2), ("Z", 5): (10, 4)}
    assert data.discards.values.tolist() == [1, 1]
    assert load(path, batches=2).errors.values.tolist() == [2, 0, 4, 0]


@pytest.mark.parametrize(
    "layout", ["records", "columns", "index", "split", "table", "lines", "lists", "wrapped"]
)
def test_json_layouts(tmp_path, layout):
    text = {
        "lines": lambda: frame().to_json(orient="records", lines=True),
        "lists": lambda: json.dumps(frame().to_dict("list")),
        "wrapped": lambda: json.dumps({"lab": {"name": "A"}, "results": frame().to_dict("records")}),
    }.get(layout, lambda: frame().to_json(orient=layout))()
    assert totals(load(write(tmp_path, text, "data.json"))) == EXPECTED


def test_nested_json_asks_for_the_names_of_its_levels(tmp_path):
    nested = {}
    for (distance, pauli, cycles), (shots, errors) in EXPECTED.items():
        nested.setdefault(distance, {}).setdefault(pauli, {})[cycles] = {"Shots": shots, "Fails": errors}
    path = write(tmp_path, json.dumps(nested), "data.json")
    with pytest.raises(DataError, match="--axes label1,pauli,cycles"):
        load(path)
    assert totals(load(path, axes="distance,pauli,cycles")) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"cycles": 1, "shots"', "line 1, column 23"),
        ("[" * 100_000, "nests deeper"),
        ("[" * 50 + "]" * 50, "nests deeper"),
        ('[{"shots": 1, "shots": 2}]', "twice"),
        ('[{"cycles": 1, "pauli": "Z", "shots": 5, "errors": 6}]', r"at \[0\]: errors is 6"),
    ],
)
def test_bad_json(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        load(write(tmp_path, text, "data.json"))


def test_workbook_with_a_sheet_for_each_experiment(tmp_path):
    path = tmp_path / "data.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["shots and rounds"]}).to_excel(book, sheet_name="Read me")
        for distance, table in frame().groupby("distance"):
            table.drop(columns="distance").to_excel(book, sheet_name=f"d{distance}", startrow=2, startcol=1)
    assert totals(load(path)) == {(f"d{d}", p, k): counts for (d, p, k), counts in EXPECTED.items()}
    assert load(path, sheet="D5").errors.values[0] == 402
    with pytest.raises(OptionError, match="one of Read me, d3, d5"):
        load(path, sheet="d7")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(DataError, match="cut short"):
        load(path)


def test_workbook_percent_format_and_formula(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["cycles", "pauli", "shots", "probability (%)"])
    book.active.append([1, "Z", 1000, 0.05])
    book.active["D2"].number_format = "0.0%"
    book.save(tmp_path / "data.xlsx")
    assert load(tmp_path / "data.xlsx").errors.item() == 50
    book.active["D2"] = "=50/1000"
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(DataError, match=r"sheet Sheet, row 2.*formula with no saved result"):
        load(tmp_path / "data.xlsx")


def test_merged_cells_hold_for_all_their_rows(tmp_path):
    frame().set_index(["distance", "pauli", "cycles"]).to_excel(tmp_path / "data.xlsx")
    assert totals(load(tmp_path / "data.xlsx")) == EXPECTED


def test_a_label_written_only_once_is_doubted(tmp_path):
    data = load(write(tmp_path, "d," + HEAD + "3,1,Z,99,1\n,2,Z,99,2\n5,1,Z,99,1\n,2,Z,99,2\n"))
    assert "line 2: no other record has distance 3" in notices(data)


def test_a_stray_byte_garbles_nothing_else(tmp_path):
    path = write(tmp_path, frame().assign(chip="Zürich", note="x").to_csv(index=False))
    path.write_bytes(path.read_bytes().replace(b"x", b"\xff", 1))
    data = load(path)
    assert set(data.chip.values) == {"Zürich"}
    assert "line 2, has a byte that is not UTF-8" in notices(data)


@pytest.mark.parametrize("separator", [",", ";", " "])
def test_columns_named_by_the_user(tmp_path, separator):
    path = write(tmp_path, frame().to_csv(index=False, header=False, sep=separator))
    assert totals(load(path, columns="d,basis,rounds,shots,fails")) == EXPECTED


def test_kept_shots_give_the_discards(tmp_path):
    data = load(write(tmp_path, "cycles,pauli,shots,kept_shots,probability\n1,Z,100,80,0.1\n"))
    assert (data.discards.item(), data.errors.item()) == (20, 8)


@pytest.mark.parametrize(
    "text",
    [
        "cycles,basis,00,01\n1,ZZ,9,1\n",
        "cycles,basis,flips,count\n1,ZZ,00,9\n1,ZZ,01,1\n",
        HEAD[:-1]
        + ",flip_counts\n"
        + "".join(f"1,{r},ZZ 00:9 01:1\n" for r in ("ZI,10,0", "IZ,10,1", "ZZ,10,1")),
    ],
)
def test_other_forms_of_flip_patterns(tmp_path, text):
    data = load(write(tmp_path, text))
    assert totals(data) == {("ZI", 1): (10, 0), ("IZ", 1): (10, 1), ("ZZ", 1): (10, 1)}
    assert set(data.run.values) == {"run-1"}


def test_a_row_that_sums_every_column_is_no_record(tmp_path):
    text = "note,cycles,shots,errors\n,1,1000,10\n,5,1000,45\n,10,1000,88\nTotal,{},3000,143\n"
    data = load(write(tmp_path, text.format(16)), set={"pauli": "Z"})
    assert data.errors.values.tolist() == [10, 45, 88]
    assert "line 5" in notices(data)
    # The word alone may be a user's own note or label.
    assert load(write(tmp_path, text.format(20)), set={"pauli": "Z"}).sizes["record"] == 4


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        (["02/04/2026", "14/03/2026", "01/05/2026"], [1, 0, 2]),
        (["4/2/2026", "3/14/2026", "5/1/2026"], [1, 0, 2]),
        (["02.04.2026", "14.03.2026", "01.05.2026"], [1, 0, 2]),
        (["02/04/2026", "12/03/2026", "01/05/2026"], None),
    ],
)
def test_local_dates_are_doubted_only_where_day_and_month_could_swap(tmp_path, dates, order):
    rows = "".join(f"{at + 1},Z,100,{at},{date}\n" for at, date in enumerate(dates))
    data = load(write(tmp_path, HEAD.replace("\n", ",time\n") + rows))
    assert ("day and month" in notices(data)) == (order is None)
    if order:
        assert rank_values(data.time.values)[0].tolist() == order


@pytest.mark.parametrize("note", ["x" * 200_000, 'a "b", ' * 30_000 + "c"], ids=["plain", "quoted"])
def test_a_long_cell_is_read_without_changing_the_process(tmp_path, note):
    table = frame().assign(note=["", note, *[""] * 10])
    data = load(write(tmp_path, table.to_csv(index=False)))
    assert (totals(data), data.note.values[1]) == (EXPECTED, note)
    assert csv.field_size_limit() < len(note)


@pytest.mark.parametrize(
    ("limit", "size", "suffix"),
    [
        ("MAX_TEXT_ROWS", 12, "csv"),
        ("MAX_TEXT_CELLS", 60, "csv"),
        ("MAX_JSON_VALUES", 59, "json"),
        ("MAX_WORKBOOK_CELLS", 65, "xlsx"),
    ],
)
def test_a_table_at_a_limit_loads_and_one_beyond_it_does_not(tmp_path, monkeypatch, limit, size, suffix):
    path = tmp_path / f"data.{suffix}"
    if suffix == "json":
        frame().to_json(path, orient="records")
    else:
        (frame().to_csv if suffix == "csv" else frame().to_excel)(path, index=False)
    monkeypatch.setattr(limits, limit, size)
    assert totals(load(path)) == EXPECTED
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(DataError, match="beyond the limit"):
        load(path)


@pytest.mark.parametrize("last", ["7", "007", "north", "1" * 17])
def test_a_long_table_reads_as_a_short_one_does(tmp_path, last):
    rows = [f"{1 + n % 2},Z,1000,{n % 9},{n},5" for n in range(4500)] + [
        f'{k},Z,"1,000",3,0,{last}' for k in "12"
    ]
    data = load(write(tmp_path, "\n".join(["cycles,pauli,shots,errors,batch,chip", *rows, ""])))
    assert (data.shots.sum(), data.errors.sum()) == (4_502_000, 18_006)
    assert set(data.chip.values) == ({5, 7} if last == "7" else {"5", last})
