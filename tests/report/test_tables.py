import csv

import pytest

from softshadow.report.tables import write_csv


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "\r=1", "＝1"])
def test_a_formula_becomes_text_in_a_cell_and_in_a_heading(name, tmp_path):
    write_csv(tmp_path / "table.csv", [{name: name}])
    assert read(tmp_path / "table.csv") == [[f"'{name}"], [f"'{name}"]]


def test_other_text_and_numbers_come_back_as_they_were(tmp_path):
    name = 'é, "a";=1\r=2\n=3'
    write_csv(tmp_path / "table.csv", [{"name": name}, {"name": "b", "score": -0.5}])
    assert read(tmp_path / "table.csv") == [["name", "score"], [name, ""], ["b", -0.5]]
