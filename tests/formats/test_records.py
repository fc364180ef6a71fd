"""A record is a record, with either reader. In the files below, ` / ` separates lines."""

import gzip
import json

import pytest

from reservoir_spark import InputError, sample_files
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.text import index
from tests.helpers import on_spark, read_alone, rows, write


def option(**options):
    return {"options": options}


def titles(delimiter):
    """Of 1,000 rows, one starts with a quote and a later one ends with one."""
    marked = {300: '"Open', 600: 'Close"'}
    return " / ".join([f"id{delimiter}title", *(f"{n}{delimiter}{marked.get(n, 'x')}" for n in range(1000))])


def objects(low, high, between=" / "):
    return between.join(f'{{"n":{n}}}' for n in range(low, high))


LOG = "#Version: 1.0 / #Fields: date status / 2026-01-01 200 / #Date: x / #Fields: date status / 2026-01-02 404"
JOINED = "id,name / " + "1,abcde / " * 9000 + 'id,name / \ufeffid,name / 2,b / "id","name"'
SKIP = {"skip_repeated_headers": True}
COMMENTED = '# a "lone quote / a,b / 1,"x / #y" / # more, "prose / 2,z'

# name: (content, settings, the header and the rows or else their number, what the one note says)
READ = {
    "stated.csv": ("5.1,3.5 / 4.9,3.0", option(header=True), "5.1,3.5 / 4.9,3.0", None),
    "years.csv": ("country,2019,2020 / DE,1.5,2 / FR,3,4", {}, 2, "header=false"),
    "only_years.csv": ("2019,2020 / 1.5,2", {}, "2019,2020 / 1.5,2", "header=false"),
    "id_and_years.csv": ("id,2019,2020 / 1,1.5,2", {}, 1, None),
    "days.csv": ("region,2026-01-01,2026-01-02 / north,1,2", {}, 1, "header=false"),
    "pandas.csv": ("0,1,2 / 0.5,0.2,0.9", {}, 1, "header=false"),
    "comment.csv": ("# Source: a lab, north site / year,ppm / 1990,354.4", {}, "year,ppm / 1990,354.4", "comment=#"),
    "words.csv": ("# People, by town / name,city / ann,paris", {}, "name,city / ann,paris", "comment=#"),
    "hash.csv": ("#id,name / 1,a / #2,b", {}, "#id,name / 1,a / #2,b", None),
    "hash_shows.csv": ("#n;id / a, b;a, b", {}, "#n,id / a, b,a, b", None),
    "spacers.csv": ("a,b / 1,2 / , / 3,4", {}, 3, "only delimiters"),
    "count.csv": ("# of items,price / 1,2", {}, "# of items,price / 1,2", None),
    "vcf.tsv": ("##format=x / #CHROM\tPOS / 1\t5", {}, "#CHROM,POS / 1,5", "comment=#"),
    "comments.csv": (COMMENTED, option(comment="#"), 2, None),
    "plain_comments.csv": ("# x / a,b / 1,2 / # y / 3,4", option(comment="#"), "a,b / 1,2 / 3,4", None),
    "comments.txt": ("# x / one /  / # y", option(comment="#"), 2, None),
    "w3c.log": (LOG, {"format": "csv"}, "date,status / 2026-01-01,200 / 2026-01-02,404", None),
    "as_lines.log": (LOG, {}, 6, "--format csv"),
    "cloudfront.csv": ("#Fields: a b / 1\tx y", {}, "a,b / 1,x y", None),
    "title.csv": ("Sales, by region / id,name,amt / 1,a,5", {}, "id,name,amt / 1,a,5", "--skip-rows"),
    "total.csv": ("id,name,amt / 1,a,10 / 2,b,20 / Total,,30", {}, 3, "--skip-footer"),
    "total.csv.gz": ('id,name / 1,"a / b" / Total,', {}, 2, "--skip-footer"),
    "affected.csv": ("id,name / 1,a /  / (1 rows affected)", {}, 2, "--skip-footer"),
    "no_total.csv": ("id,name,amt / 1,a,10 / Total,,10 / Source: x", {"skip_footer": 2}, "id,name,amt / 1,a,10", None),
    "no_total.csv.gz": ('id,name / 1,"a / b" / Total,', {"skip_footer": 1}, 1, None),
    "a_total.csv": ("firm,n / Total,1 / Totally,2", {}, 2, None),
    "units.csv": ("t,mass / s,kg / 1,2.5", {}, 2, "--skip-below-header"),
    "no_units.csv": ("t,mass / s,kg / 1,2.5", {"skip_below_header": 1}, "t,mass / 1,2.5", None),
    "missing.csv": ("t,mass / NA,NA / 1,2.5", {}, 2, None),
    "joined.csv": ("a,b / 1,2 / a,b / 3,4", {}, 3, "repeats its header"),
    "joined_late.csv": (JOINED, {}, 9004, "--skip-repeated-headers"),
    "skipped.csv": (JOINED, SKIP, 9001, None),
    "skipped.csv.gz": (f'{JOINED} / 5,"x / y" / id,name', SKIP, 9002, None),
    "skipped_wide.csv": ('"i / d",b / 1,2 / "i / d",b / 3,4', SKIP, "i\nd,b / 1,2 / 3,4", None),
    "one_column.csv": ("name / ann / name / bob", SKIP, "name / ann / bob", None),
    "joined_titles.csv": ("Sales / a,b / 1,2 / Sales / a,b / 3,4", SKIP | {"skip_rows": 1}, 3, "first one's titles"),
    "reordered.csv": ("id,name / 1,a / name,id / b,2", {}, 3, "in another order"),
    "anagram.csv": ("id,name / 1,a / di,amen", SKIP, 2, None),
    "markup.csv": ("<html>,b / 1,2", option(sep=","), 1, None),
    "hive.txt": ("a\x01b\x02c\x03d\0", {}, 1, None),
    "trailing.csv": ("id,name / 1,a, / 2,b,", {}, "id,name / 1,a / 2,b", "end in a spare delimiter"),
    "some_trailing.csv": ("id,name / 1,a,, / 2,b", {}, "id,name / 1,a / 2,b", "end in a spare delimiter"),
    "unquoted.tsv": (titles("\t"), option(quote=""), 1000, None),
    "quoted.tsv": (titles("\t"), option(quote='"'), 700, None),
    "stray.csv": (titles(","), {}, 700, "quote="),
    "one_line.json": (f"{objects(0, 60)} / {objects(60, 100, '')}", {}, 100, None),
    "spaced.json": (f"{objects(0, 60)} / {objects(60, 100, ' ')}", {}, 100, None),
    "then_pretty.json": ('{"n":0} / { / "n":1 / }', {}, 2, None),
    "strings.json": ('{"n":"}{"} / {"n":"} {}"}', {}, 2, None),
    "wrapped.json": (f'{{"Records": [{objects(0, 3, ",")}]}}', {}, 1, "records=Records"),
    "deeper.json": ('{"v": 1.5, "a": {"b": [{"n":1}]}}', {}, 1, "records=a.b"),
    "unwrapped.json": (f'{{"v":1, "a": {{"b": [{objects(0, 3, ",")}]}}, "z":[]}} / {{"a":{{"b":[]}}}}', option(records="a.b"), 3, None),
    "euro.csv": ("id,price / 1,5 €".encode("cp1252"), {}, "id,price / 1,5 €", "Windows-1252"),
    "degrees.csv": ("id,t / 1,5 °C / 2,£3 – it’s ½".encode("cp1252"), {}, "id,t / 1,5 °C / 2,£3 – it’s ½", "Windows-1252"),
}  # fmt: skip

REFUSED = {
    "iris.csv": ("5.1,3.5,1.4 / 4.9,3.0,1.4", {}, "header=false.*header=true"),
    "dates.csv": ("1,2026-01-01 / 2,2026-01-02", {}, "header=false.*header=true"),
    "born.csv": ("ann,1990 / bob,1985", {}, "header=false"),
    "mail.csv": ("ann,a@example.org / bob,b@example.org", {}, "header=false"),
    "one_row.csv": ("2,b", {}, "header=false"),
    "reordered.csv": ("id,name / 1,a / name,id / b,2", SKIP, "in another order"),
    "page.csv": ("<!DOCTYPE html> / <title>404, not found</title>", {}, "HTML or XML"),
    "denied.json": ('<?xml version="1.0"?> / <Error><Code>AccessDenied</Code></Error>', {}, "HTML or XML"),
    "short_header.csv": ("name,city / ann,paris,new / bob,rome,2", {}, "more fields than its header"),
    "pushed.csv": ("id,name,note / 1,a, / 2,b, / 3,Smith, John,", {}, "more fields than its header"),
    "late_value.csv": ("id,name / " + "1,a, / " * 60 + "2,b,c", {}, "more fields than its header"),
    "stray.tsv": (titles("\t"), {}, "quote="),
    "changed.csv": (LOG + " / #Fields: status date / 200 2026-01-03", {}, "changes its #Fields"),
    "commas.json": (f"{objects(0, 2)} / {objects(2, 4, ',')}", {}, "not a valid JSON object"),
    "absent.json": ('{"Records": []}', option(records="records"), "no member 'records'"),
    "deep.json": ('{"n":1} / ' + '{"a":' * 101 + "1" + "}" * 101, {}, "100 levels"),
    "deeper.json": ('{"a":' + "[" * 10**5 + "]" * 10**5 + "}", {}, "100 levels"),
    "deep_unnamed": ('[{"a":' + "[" * 10**4 + "]" * 10**4 + "}]", {}, "100 levels"),
    "wide.csv": (",".join(f"c{n}" for n in range(100_001)), {}, "100,000 columns"),
}  # fmt: skip


def stored(folder, name, content):
    data = (content if isinstance(content, bytes) else content.encode()).replace(b" / ", b"\n") + b"\n"
    return write(folder / name, gzip.compress(data) if name.endswith(".gz") else data)


@pytest.fixture(params=["native", "in small ranges", on_spark("spark")])
def read(request, monkeypatch):
    """A function from a path and settings to the header with the rows, and the notes."""

    def natively(path, settings):
        if request.param == "in small ranges":
            monkeypatch.setattr(index, "RANGE_BYTES", (max(24, path.stat().st_size // 40),) * 2)
        names, found, record = read_alone(path, ReadSettings(**settings))
        return [names, *found], record.notes

    def through_spark(path, settings):
        drawn = sample_files(request.getfixturevalue("spark"), path, 10**6, reader="spark", **settings)
        return [drawn.to_arrow().column_names, *rows(drawn)], drawn.notes

    return through_spark if request.param == "spark" else natively


@pytest.mark.parametrize("name", READ)
def test_the_right_rows_and_a_note_for_each_guess(read, tmp_path, name):
    content, settings, expected, note = READ[name]
    table, notes = read(stored(tmp_path, name, content), settings)
    assert (len(table) - 1 if isinstance(expected, int) else " / ".join(map(",".join, table))) == expected
    assert [name in found and note in found for found in notes] == [True] * (note is not None), notes


@pytest.mark.parametrize("name", REFUSED)
def test_an_ambiguous_file_or_one_past_a_limit_is_refused(read, tmp_path, name):
    content, settings, reason = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}.*{reason}"):
        read(stored(tmp_path, name, content), settings)


def test_each_file_loses_its_own_footer(read, tmp_path):
    for name, content in {"a": "n,m / 1,2 / Total,2", "b": "n,m", "c": 'n,m / 3,"x / y" / 5,6 / Total,6'}.items():
        stored(tmp_path, f"{name}.csv", content)
    assert [row[0] for row in read(tmp_path, {"skip_footer": 1})[0]] == ["n", "1", "3", "5"]
    assert "a.csv, like " in read(tmp_path, {})[1][0]


def test_json_at_the_depth_limit_opens_as_parquet_or_is_refused(cli, tmp_path):
    def written(depth, status):
        record = '{"a":' * depth + json.dumps("[{" * 200) + "}" * depth
        arguments = stored(tmp_path, "a.json", record), "-k", 1, "-o", tmp_path / "out", "--output-format", "parquet"
        return json.loads(record), cli("sample", *arguments, status=status).err

    assert "too deeply for Parquet" in written(100, 1)[1]
    record, _ = written(99, 0)
    assert json.loads(cli("sample", tmp_path / "out", "-k", 1, "--output-format", "json").out) == record
