"""A name is the same in any letter case and with spaces around it: in flags, across files, and in JSON."""

import pytest

from reservoir_spark import merge_samples, sample, sample_files, update
from tests.helpers import EACH_READER, column, rows, write


@pytest.fixture
def cities(tmp_path):
    write(tmp_path / "in/a.csv", "id, city\n1, Rome\n2, Oslo\n")
    write(tmp_path / "in/b.csv", "City,ID\nRome,3\n")
    return tmp_path / "in"


@EACH_READER
def test_files_share_their_columns(session, reader, cities):
    drawn = sample_files(session, cities, 9, by="CITY", where="city = 'Rome'", schema="id INT", reader=reader)
    assert drawn.to_arrow().to_pydict() == {"id": [1, 3], "city": ["Rome", "Rome"]}


def test_a_schema_goes_by_name_and_swaps_nothing(tmp_path):
    path = write(tmp_path / "a.csv", "id, qty, price\n1, 2, 300\n")
    assert sample(path, 1, schema="id INT, price INT, qty INT").to_arrow().to_pylist() == [
        {"id": 1, "qty": 2, "price": 300}
    ]


def test_updates_and_merges_keep_the_first_spelling(cities, tmp_path):
    for name in "ab":
        updated = update(cities / f"[a-{name}].csv", 9, output=tmp_path / "current")
        sample(cities / f"{name}.csv", 9).write(tmp_path / "each" / name, "csv")
    for drawn in (updated, merge_samples(tmp_path / "each/*")):
        assert drawn.to_arrow().to_pydict() == {"id": ["1", "2", "3"], "city": ["Rome", "Oslo", "Rome"]}


@pytest.mark.parametrize("copies", [1, 50])
def test_members_of_json_are_one_column(tmp_path, copies):
    path = write(tmp_path / "a.json", '{"id":1,"city":"Rome"}\n' * copies + '{"ID":2," City":"Rome"}\n{"id":3}\n')
    assert sample(path, 99).to_arrow().to_pylist()[-2:] == [{"city": "Rome", "id": 2}, {"city": None, "id": 3}]
    assert sample(path, 99, where="city = 'Rome'").population == copies + 1
    assert len(sample(path, 1, by="city", allocation="each").to_arrow()) == 2
    assert column(sample(path, 99, schema="Id INT"), "Id")[-3:] == [1, 2, 3]
    sample(path, 99, columns="id").write(tmp_path / "out", "json")
    assert '{"ID":2}' in next((tmp_path / "out").glob("part-*")).read_text()


def test_names_that_share_a_record_stay_two(tmp_path):
    path = write(tmp_path / "a.json", '{"n":1}\n{"N":2}\n' * 40 + '{"n":3,"N":4}\n')
    assert rows(sample(path, 99))[-3:] == [(None, 1), (2, None), (4, 3)]
