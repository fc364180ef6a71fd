"""A record is a record, with either reader. In the files below, ` / ` separates lines."""

import gzip
import json
import re

import pyarrow as pa
import pytest

from reservoir_spark import InputError, open_sample, sample, sample_files
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.formats.text import index
from tests.helpers import on_spark, read_alone, rows, write, write_parquet


def option(**options):
    return {"options": options}


def titles(delimiter):
    """Of 1,000 rows, one starts with a quote and a later one ends with one."""
    marked = {300: '"Open', 600: 'Close"'}
    return " / ".join([f"id{delimiter}title", *(f"{n}{delimiter}{marked.get(n, 'x')}" for n in range(1000))])


def objects(low, high, between=" / "):
    return between.join(f'{{"n":{n}}}' for n in range(low, high))


LOG = "#Version: 1.0 / #Fields: date status / 2026-01-01 200 / #Date: x / #Fields: date status / 2026-01-02 404"
JOINED = "id,name / " + "1,abcde / " * 9000 + 'id,name / \ufeffID,Name / 2,b / "id","name"'
COMMENTED = '# a "lone quote / a,b / 1,"x / #y" / # more, "prose / 2,z'
SIX = [f"{n},name{n},{10 * n}" for n in range(1, 7)]
CLEAN = " / ".join(["id,name,amount", *SIX])
KEEP_UNITS, KEEP_FOOTER = {"skip_below_header": 0}, {"skip_footer": 0}


def with_lines(**lines):
    """The clean file with more lines, each before the one whose number follows `at`."""
    every = CLEAN.split(" / ")
    for name, line in reversed(lines.items()):
        every.insert(int(name.removeprefix("at")), line)
    return " / ".join(every)


# name: (content, settings, the header and the rows or else their number, how many lines are said to be left out)
READ = {
    "stated.csv": ("5.1,3.5 / 4.9,3.0", option(header=True), "5.1,3.5 / 4.9,3.0", 0),
    "years.csv": ("country,2019,2020 / DE,1.5,2 / FR,3,4", {}, 2, 0),
    "only_years.csv": ("2019,2020 / 1.5,2", {}, "2019,2020 / 1.5,2", 0),
    "days.csv": ("region,2026-01-01,2026-01-02 / north,1,2", {}, 1, 0),
    "pandas.csv": ("0,1,2 / 0.5,0.2,0.9", {}, 1, 0),
    "comment.csv": ("# Source: a lab, north site / year,ppm / 1990,354.4", {}, "year,ppm / 1990,354.4", 0),
    "words.csv": ("# People, by town / name,city / ann,paris", {}, "name,city / ann,paris", 0),
    "hash.csv": ("#id,name / 1,a / #2,b", {}, "#id,name / 1,a / #2,b", 0),
    "hash_shows.csv": ("#n;id / a, b;a, b", {}, "#n,id / a, b,a, b", 0),
    "hash_rows.csv": ("# People, by town / name,city / #1,paris", option(comment=""), 1, 0),
    "count.csv": ("# of items,price / 1,2", {}, "# of items,price / 1,2", 0),
    "vcf.tsv": ("##format=x / #CHROM\tPOS / 1\t5", {}, "#CHROM,POS / 1,5", 0),
    "comments.csv": (COMMENTED, option(comment="#"), 2, 0),
    "plain_comments.csv": ("# x / a,b / 1,2 / # y / 3,4", option(comment="#"), "a,b / 1,2 / 3,4", 0),
    "comments.txt": ("# x / one /  / # y", option(comment="#"), 2, 0),
    "w3c.log": (LOG, {}, "date,status / 2026-01-01,200 / 2026-01-02,404", 0),
    "as_lines.log": (LOG, {"format": "text"}, 6, 0),
    "cloudfront.csv": ("#Fields: a b / 1\tx y", {}, "a,b / 1,x y", 0),
    "title.csv": (with_lines(at0="Sales, by region"), {}, CLEAN, 0),
    "empty_rows.csv": (with_lines(at0=",,", at1=",,", at3=", ,", at7=",,"), {}, CLEAN, 3),
    "empty_inside.csv": (with_lines(at3=",,", at7=",,"), {}, CLEAN, 2),
    "empty_rows.tsv.gz": (with_lines(at3=",,").replace(",", "\t"), {}, CLEAN, 1),
    "empty_texts.csv": ('a,b / "","" / x,y', {}, "a,b / , / x,y", 0),
    "again.csv": (with_lines(at1="id,name,amount", at4="ID,Name,AMOUNT"), {}, CLEAN, 2),
    "again_in_capitals.csv": ("é,b / 1,2 / É,B / 3,4", {}, 2, 1),
    "joined.csv": (JOINED, {}, 9001, 3),
    "joined.csv.gz": (f'{JOINED} / 5,"x / y" / id,name', {}, 9002, 4),
    "joined_wide.csv": ('"i / d",b / 1,2 / "i / d",b / 3,4', {}, "i\nd,b / 1,2 / 3,4", 1),
    "anagram.csv": ("id,name / 1,a / di,amen", KEEP_UNITS, 2, 0),
    "words_kept.csv": ("word / a / word / b", option(header=True), 3, 0),
    "words_filtered.csv": ("word / a / word / b", option(header=True) | {"where": "word != 'word'"}, 2, 0),
    "fenced.csv": (with_lines(at0="```csv", at7="```"), {}, CLEAN, 1),
    "fenced.jsonl": (f"```json / {objects(0, 6)} / ```", {}, 6, 1),
    "fenced_array": (f"``` / [{objects(0, 6, ', / ')}] / ```", {}, 6, 0),
    "sqlcmd.csv": (with_lines(at1="--,----,------", at7=" / (6 rows affected)"), {}, CLEAN, 2),
    "psql.csv": (with_lines(at7="(6 rows)").replace(",", "|"), {}, CLEAN, 1),
    "excel.txt": (CLEAN.replace(",", "\t"), {}, CLEAN, 0),
    "unicode.txt": (CLEAN.replace(",", "\t").replace(" / ", "\r\n").encode("utf-16"), {}, CLEAN, 0),
    "prose.txt": ("Well, then / Oh, no / Yes, sir", {}, 3, 0),
    "pairs.txt": ("Go\tVa / Hi\tSalut / Run\tCours", {"format": "text"}, 3, 0),
    "spaced.csv": (CLEAN.replace(",", ", "), {}, CLEAN, 0),
    "many_spaced.csv": ("a, b / " + "1, x / " * 99 + "2, ", {"where": "b = 'x'"}, 99, 0),
    "no_total.csv": (with_lines(at7="Total,,210 / Source: x"), {"skip_footer": 2}, CLEAN, 0),
    "no_total_or_gap.csv": (with_lines(at7=",, / Total,,210"), {"skip_footer": 2}, CLEAN, 1),
    "no_total.csv.gz": ('id,name / 1,"a / b" / Total,', {"skip_footer": 1}, 1, 0),
    "kept_total.csv": (with_lines(at7="Total,,210"), KEEP_FOOTER, 7, 0),
    "a_total.csv": ("firm,n / Total,1 / Totally,2 / Total,3", {}, 3, 0),
    "sparse.csv": (with_lines(at7=",,5"), {}, 7, 0),
    "ragged.csv": ("a,b,c / 1,2,3 / " + "4,5 / " * 6 + "6,7", {}, 8, 0),
    "no_units.csv": ("t,mass / s,kg / 1,2.5", {"skip_below_header": 1}, "t,mass / 1,2.5", 0),
    "kept_units.csv": ("t,mass / s,kg / 1,2.5", KEEP_UNITS, 2, 0),
    "no_title.csv": (with_lines(at0="Report,2026,"), {"skip_rows": 1}, CLEAN, 0),
    "missing.csv": ("t,mass / NA,NA / 1,2.5", {}, 2, 0),
    "markup.csv": ("<html>,b / 1,2", option(sep=","), 1, 0),
    "hive.txt": ("a\x01b\x02c\x03d\0", {}, 1, 0),
    "trailing.csv": ("id,name / 1,a, / 2,b,", {}, "id,name / 1,a / 2,b", 0),
    "some_trailing.csv": ("id,name / 1,a,, / 2,b", {}, "id,name / 1,a / 2,b", 0),
    "unquoted.tsv": (titles("\t"), option(quote=""), 1000, 0),
    "quoted.tsv": (titles("\t"), option(quote='"'), 700, 0),
    "letters.csv": ('id,text / 1,"Dear Ann / well, then / yours, Bob" / 2,"a / b,c"', {}, 2, 0),
    "one_line.json": (f"{objects(0, 60)} / {objects(60, 100, '')}", {}, 100, 0),
    "spaced.json": (f"{objects(0, 60)} / {objects(60, 100, ' ')}", {}, 100, 0),
    "then_pretty.json": ('{"n":0} / { / "n":1 / }', {}, 2, 0),
    "strings.json": ('{"n":"}{"} / {"n":"} {}"}', {}, 2, 0),
    "chats.json": ('{"turns":[{"n":1}]} / {"turns":[{"n":2}]}', {}, 2, 0),
    "one_chat.json": ('{"turns":[{"n":1},{"n":2}]}', option(records=""), 1, 0),
    "unwrapped.json": (f'{{"v":1, "a": {{"b": [{objects(0, 3, ",")}]}}, "z":[]}} / {{"a":{{"b":[]}}}}', option(records="a.b"), 3, 0),
    "no_cut.json": (objects(0, 7)[:-2], {"skip_footer": 1}, 6, 0),
    "euro.csv": ("id,price / 1,5 €".encode("cp1252"), option(encoding="windows-1252"), "id,price / 1,5 €", 0),
    "polish.csv": ("id,city / 1,Łódź".encode("cp1250"), option(encoding="cp1250"), "id,city / 1,Łódź", 0),
}  # fmt: skip
ONLY_FOR_OUR_READER = {"one_line.json", "spaced.json", "then_pretty.json", "ragged.csv"}  # Spark's refuses these

REFUSED = {
    "iris.csv": ("5.1,3.5,1.4 / 4.9,3.0,1.4", {}, "header=false.*header=true"),
    "dates.csv": ("1,2026-01-01 / 2,2026-01-02", {}, "header=false.*header=true"),
    "born.csv": ("ann,1990 / bob,1985", {}, "header=false"),
    "one_year.csv": ("ann,1999 / bob,25", {}, "header=false"),
    "mail.csv": ("ann,a@example.org / bob,b@example.org", {}, "header=false"),
    "one_row.csv": ("2,b", {}, "header=false"),
    "reordered.csv": (with_lines(at3="Name,id,amount"), {}, "in another order"),
    "joined_titles.csv": ("Sales / a,b / 1,2 / Sales / a,b / 3,4", {"skip_rows": 1}, "Sample those files"),
    "one_column.csv": ("word / a / word / b", {}, "header=true"),
    "total.csv": (with_lines(at7="Total,,210"), {}, "--skip-footer 1.*--skip-footer 0"),
    "unlabelled.csv": (with_lines(at7=",,210"), {}, "--skip-footer 1"),
    "total_and_more.csv": (with_lines(at7=",, / TOTAL:,,210 / Source: x,, / ,,"), {}, "--skip-footer 3"),
    "cut.csv": (with_lines(at7="7,na"), {}, "cut short.*--skip-footer 1"),
    "cut.json": (objects(0, 7)[:-2], {}, "cut short.*--skip-footer 1"),
    "units.csv": (with_lines(at1=",,EUR"), {}, "--skip-below-header 1.*--skip-below-header 0"),
    "two_cells.csv": (with_lines(at0="Report,2026,"), {}, "--skip-rows 1"),
    "two_words.csv": ("Staff,by town, / name,city,role / ann,paris,cook", {}, "--skip-rows 1"),
    "later_hash.csv": ("# People, by town / name,city / ann,paris / # the end,", {}, "comment=#.*comment= "),
    "pairs.txt": ("Go\tVa / Hi\tSalut / Run\tCours", {}, "--format csv.*--format text"),
    "page.csv": ("<!DOCTYPE html> / <title>404, not found</title>", {}, "HTML or XML"),
    "denied.json": ('<?xml version="1.0"?> / <Error><Code>AccessDenied</Code></Error>', {}, "HTML or XML"),
    "short_header.csv": ("name,city / ann,paris,new / bob,rome,2", {}, "more fields than its header"),
    "pushed.csv": ("id,name,note / 1,a, / 2,b, / 3,Smith, John,", {}, "(more fields than its header|Malformed)"),
    "late_value.csv": ("id,name / " + "1,a, / " * 60 + "2,b,c", {}, "more fields than its header"),
    "stray.tsv": (titles("\t"), {}, "quote="),
    "stray.csv": (CLEAN.replace("name2", '"name2').replace("name4", 'name4"'), {}, "quote="),
    "changed.csv": (LOG + " / #Fields: status date / 200 2026-01-03", {}, "changes its #Fields"),
    "commas.json": (f"{objects(0, 2)} / {objects(2, 4, ',')}", {}, "not a valid JSON object"),
    "wrapped.json": (f'{{"data": [{objects(0, 3, ",")}]}}', {}, "records=data "),
    "inner.json": ('{"v": 1.5, "a": {"b": [{"n":1}]}}', {}, "records=a.b "),
    "described.json": ('{"schema":{"fields":[{"name":"n"}]},"data":[{"n":1}]}', {}, "records=data "),
    "by_columns.json": ('{"a":{"0":1,"1":2},"b":{"0":3,"1":4}}', {}, "orient='records'"),
    "lists.json": ('{"a":[1,2],"b":["x","y"]}', {}, "orient='records'"),
    "absent.json": ('{"Records": []}', option(records="records"), "no member 'records'"),
    "deep_unnamed": ('[{"a":' + "[" * 10**4 + "]" * 10**4 + "}]", {}, "100 levels"),
    "wide.csv": (",".join(f"c{n}" for n in range(100_001)), {}, "100,000 columns"),
    "polish.csv": ("id,city / 1,Rome / 2,Łódź".encode("cp1250"), {}, "line 3 .*encoding=windows-1252"),
    "unmarked.csv": ("id,city".encode("utf-16-be"), {}, "encoding=utf-16-be"),
}  # fmt: skip


def stored(folder, name, content):
    data = (content if isinstance(content, bytes) else content.encode()).replace(b" / ", b"\n")
    data += b"" if b"\0" in data[:4] else b"\n"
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
def test_the_right_rows_and_a_count_of_what_is_no_data(read, request, tmp_path, name):
    content, settings, expected, left_out = READ[name]
    is_sparks = "spark" in request.keywords
    if is_sparks and name in ONLY_FOR_OUR_READER:
        with pytest.raises(InputError, match=name):
            read(stored(tmp_path, name, content), settings)
        return
    table, notes = read(stored(tmp_path, name, content), settings)
    assert (len(table) - 1 if isinstance(expected, int) else " / ".join(map(",".join, table))) == expected
    if not is_sparks:
        assert [note.split()[:3] for note in notes] == [["left", "out", str(left_out)]] * bool(left_out), notes


@pytest.mark.parametrize(
    "name", ["empty_rows.csv", "again.csv", "fenced.csv", "sqlcmd.csv", "unicode.txt", "title.csv"]
)
@pytest.mark.parametrize("flags", [("-k", 9), ("--fraction", 1)])
def test_a_pipe_is_read_like_a_file_whatever_the_flags(piped, tmp_path, name, flags):
    result = piped(stored(tmp_path, name, READ[name][0]).read_bytes(), size=flags)
    assert (" / ".join(result.out.splitlines()), "Sampled 6 of 6 rows" in result.err) == (CLEAN, True)


@pytest.mark.parametrize("name", ["total.csv", "units.csv", "stray.csv", "cut.json", "wrapped.json", "polish.csv"])
def test_a_pipe_is_refused_like_a_file(piped, tmp_path, name):
    content, _, reason = REFUSED[name]
    assert re.search(f"standard input.*{reason}", piped(stored(tmp_path, name, content).read_bytes(), status=1).err)


def test_a_pipes_record_may_span_lines_and_a_pipe_may_be_parquet(piped, tmp_path):
    assert "of 2 rows" in piped(b'id,text\n1,"a\nb"\n2,c\n').err
    assert piped(write_parquet(tmp_path / "a", n=[1]).read_bytes()).out == "n\n1\n"


def test_a_late_bad_byte_is_named_by_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "RANGE_BYTES", (50_000,) * 2)
    with pytest.raises(InputError, match=r"line 40,002 \(byte 0xE9\)"):
        sample(write(tmp_path / "a.csv", b"n,s\n" + b"1,a\n" * 40_000 + b"2,\xe9\n3,b\n"), 1)


def test_a_saved_sample_keeps_rows_that_would_be_no_data_in_an_input(tmp_path):
    table = pa.table({"a": [None, "a", "x", "Total"], "b": [None, "b", "1", "1"]})
    sample(table, 9).write(tmp_path / "out", "csv")
    assert open_sample(tmp_path / "out").to_arrow() == table


@pytest.mark.parametrize(
    "record", ['{"n":1} / ' + '{"a":' * 101 + "1" + "}" * 101, '{"a":' + "[" * 10**5 + "]" * 10**5 + "}"], ids=len
)
def test_json_past_the_depth_limit_is_refused(tmp_path, record):
    with pytest.raises(InputError, match="100 levels"):
        sample(stored(tmp_path, "a.json", record), 9)


@pytest.mark.parametrize("name", REFUSED)
def test_an_ambiguous_file_or_one_past_a_limit_is_refused(read, tmp_path, name):
    content, settings, reason = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}.*{reason}"):
        read(stored(tmp_path, name, content), settings)


def test_each_file_loses_its_own_footer(read, tmp_path):
    for name, content in {"a": "n,m / 1,2 / Total,2", "b": "n,m", "c": 'n,m / 3,"x / y" / 5,6 / Total,6'}.items():
        stored(tmp_path, f"{name}.csv", content)
    assert [row[0] for row in read(tmp_path, {"skip_footer": 1} | KEEP_UNITS)[0]] == ["n", "1", "3", "5"]


def test_json_at_the_depth_limit_opens_as_parquet_or_is_refused(cli, tmp_path):
    def written(depth, status):
        record = '{"a":' * depth + json.dumps("[{" * 200) + "}" * depth
        arguments = stored(tmp_path, "a.json", record), "-k", 1, "-o", tmp_path / "out", "--output-format", "parquet"
        return json.loads(record), cli("sample", *arguments, status=status).err

    assert "too deeply for Parquet" in written(100, 1)[1]
    record, _ = written(99, 0)
    assert json.loads(cli("sample", tmp_path / "out", "-k", 1, "--output-format", "json").out) == record
