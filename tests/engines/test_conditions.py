"""The file road finds the matches that Spark finds, or leaves the condition to it."""

import datetime
import math
import os
import re
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoir_spark import InputError, SamplingError, sample_files
from reservoir_spark.engines.converting import as_frame
from reservoir_spark.engines.engine import Engine
from reservoir_spark.expressions.terms import FUNCTIONS
from reservoir_spark.formats.settings import ReadSettings
from reservoir_spark.frames.where import filtered
from reservoir_spark.runtime.failures import NeedsSparkError, short_errors
from tests.helpers import ROOT, configured

MOMENTS = [
    datetime.datetime(2026, 3, 29, 1, 30, 5, 7),
    datetime.datetime(2024, 2, 29),
    datetime.datetime(1999, 12, 31, 23),
]
COLUMNS = {
    "i": (pa.int32(), [0, 1, -7, 10, 3]),
    "edge": (pa.int32(), [2**31 - 1, -(2**31), 0]),
    "l": (pa.int64(), [2**53 + 1, 2**53, -1, 0, 10, 2**63 - 1]),
    "b": (pa.int8(), [127, -3, 0, 2]),
    "x": (pa.float64(), [math.nan, -0.0, 0.1, 2.5, -2.5, math.inf, 1.005, 1e300, 10.0]),
    "f": (pa.float32(), [0.1, math.nan, 16777216.0, 1.5]),
    "d": (pa.decimal128(9, 2), [*map(Decimal, ("0.10", "-2.50", "10", "1234567.89", "0"))]),
    "wide": (pa.decimal128(38, 18), [*map(Decimal, ("0.1", "1e-18", "12345678901234567890.5", "-3"))]),
    "s": (pa.string(), ["a", "", "Ab_c", " é ", "a%\n", "Straße", "b"]),
    "n": (pa.string(), ["1", " 2.5", "NA", "-0", "1e1", "", "NaN", "1234567890123456789", "+10", "inf"]),
    "iso": (pa.string(), ["2026-03-29", "2024-2-29", "1999-12-31 23:00:00"]),
    "ok": (pa.bool_(), [True, False]),
    "day": (pa.date32(), [moment.date() for moment in MOMENTS]),
    "t": (pa.timestamp("us", "UTC"), MOMENTS),
    "local": (pa.timestamp("us"), MOMENTS[::-1]),
    "m": (pa.struct({"k": pa.string(), "v": pa.int64()}), [{"k": "a", "v": 1}, {"k": None, "v": 10}, {"k": "3"}]),
    "tags": (pa.list_(pa.string()), [["a", None], [], ["b"]]),
    "map": (pa.map_(pa.string(), pa.int32()), [[("a", 1)], [], [("b", 2), ("a", None)]]),
}
WRITTEN = [
    "i > 0 AND s != 'a' OR NOT ok",
    "i IN (1, 10, NULL) OR s NOT IN ('a', 'b') AND x BETWEEN -3 AND 2.5",
    "x = 0 OR x > 1e100 OR substring(s, 2) = 'traße'",
    "x = CAST('NaN' AS DOUBLE) OR f = 0.1 OR f = 1.5 OR f > 16777215",
    "l = 9007199254740993 OR l > 9007199254740992.5",
    "d = 0.1 OR wide > 1 OR d * 3 / 7 BETWEEN 4.285714 AND 4.285715",
    "i != 0 AND 10 / i > 2 AND l % i = 0",
    "CASE WHEN i = 0 THEN false ELSE 7 div i = 2 END OR pmod(i, 4) = 1",
    "round(x, 2) = 1.01 OR round(x) = -3 OR floor(d) = -3 OR ceil(d) = 1 OR abs(i) = 7",
    "n > 2 OR n % 2 = 1",
    "n = 1234567890123456789 OR n < m.k",
    r"s LIKE 'A%\_c' OR s ILIKE 'STRA_E' OR s LIKE 'a\%_' OR s NOT LIKE '%'",
    "upper(s) = 'STRASSE' OR length(trim(s)) = 1 AND startswith(s, ' ') OR substr(s, 2, 2) || 'x' = 'b_x'",
    "endswith(lower(s), 'c') OR contains(concat(s, n), 'a1') OR left(ltrim(s), 1) = 'é' OR rtrim(s) = ''",
    "day >= '2024-02-29' AND day < DATE '2026-01-01' OR iso > DATE '2025-01-01'",
    "t > TIMESTAMP '2026-03-29 01:30:05' OR local = '2024-02-29' OR day = local",
    "year(t) = 2024 AND month(iso) = 2 OR hour(t) + minute(local) + second(t) = 23 OR dayofweek(day) = 1",
    "quarter(day) = 4 AND day(day) = dayofmonth(t) OR to_date(iso) = date(t) AND datediff(day, local) > 0",
    "date_add(day, 1) = '2024-03-01' OR date_sub(t, 2) = '1999-12-29' OR day + INTERVAL 1 DAY = '2026-03-30'",
    "t - INTERVAL 25 HOURS < '2024-02-28' AND t < now() AND day < current_date AND local < current_timestamp()",
    "1 + l % 10 = 4 OR 1 - i div 2 * 3 = -2",
    "i = 1 < ok OR i = b IS NULL",
    "x IN (-2.5, 1e200, CAST('NaN' AS DOUBLE), i) OR wide IN (0.1, -3) OR d NOT IN (0.1, 10, 0)",
    "n IN (1234567890123456788, 2.5, -0) OR t IN (TIMESTAMP '2024-02-29 00:00:00', NULL) AND ok IN (true)",
    "m.k = 'a' OR M.v > 5 OR m IS NULL",
    "size(tags) = 0 OR NOT array_contains(tags, 'a') OR map['a'] = 1",
    "coalesce(i, b, 5) = 5 OR nullif(s, 'a') IS NULL AND ifnull(ok, true) OR nvl(x, 1) = 1",
    "isnan(x) OR isnull(i) AND isnotnull(s) OR if(ok, i, mod(b, 2)) = 1",
    "i <=> NULL OR ok IS NOT TRUE AND s IS DISTINCT FROM 'a' OR i = '10' OR CAST(i AS STRING) = '3'",
    r"s RLIKE '^[a-b]%?$' OR s NOT RLIKE '\\S' OR n RLIKE r'^\s?\d\.5' AND octet_length(s) = 4",
    "size(split(s, '_')) = 2 OR split(iso, '[- ]')[1] = '2' OR regexp_extract(n, '([a-z])(.)', 2) = 'N'",
    "date_trunc('month', t) = '2024-02-01' OR date_trunc('WEEK', day) = '1999-12-27'",
    "edge + 1L > 2147483647 OR CASE i WHEN 1 THEN 'x' WHEN 3 THEN s END = 'x'",
]


def _operations(operands, signs):
    return st.builds("({} {} {})".format, operands, st.sampled_from(signs), operands)


def _calls(operands, forms):
    return st.builds(str.format, st.sampled_from(forms), operands, operands)


NUMBERS = st.recursive(
    st.sampled_from(
        [
            "i",
            "edge",
            "l",
            "b",
            "x",
            "f",
            "d",
            "wide",
            "n",
            "m.v",
            "0",
            "1",
            "2",
            "-7",
            "10",
            "2.5",
            "0.1",
            "1e1",
            "9007199254740993",
            "NULL",
        ]
    ),
    lambda inner: (
        _operations(inner, ["+", "-", "*", "/", "%"])
        | _calls(inner, ["abs({})", "(- {})", "round({}, 1)", "floor({})", "pmod({}, 3)", "CAST({} AS DOUBLE)"])
        | _calls(inner, ["CAST({} AS INT)", "CAST({} AS DECIMAL(12, 1))", "coalesce({}, {})"])
    ),
    max_leaves=3,
)
TEXTS = st.sampled_from(["s", "n", "m.k", "'a'", "'2'", "lower(s)", "trim(s)", "NULL"])
TIMES = st.sampled_from(
    ["day", "t", "local", "iso", "'2024-02-29'", "DATE '2026-03-29'", "TIMESTAMP '2024-02-29 00:00'"]
)
COMPARISONS = st.one_of(
    _operations(operands, ["=", "!=", "<", "<=", ">", ">=", "<=>"])
    | st.builds("({} {} {} AND {})".format, operands, st.sampled_from(["BETWEEN", "NOT BETWEEN"]), operands, operands)
    | st.builds("({} IN ({}, {}))".format, operands, operands, operands)
    | operands.map("({} IS NULL)".format)
    for operands in (NUMBERS, NUMBERS, TEXTS, TIMES)
)
CONDITIONS = st.recursive(
    COMPARISONS, lambda inner: _operations(inner, ["AND", "OR"]) | inner.map("(NOT {})".format), max_leaves=2
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Each column cycles through its values and a null, with a period of its own."""
    arrays = {
        name: pa.array([[*values, None][(row + row // (at + 2)) % (len(values) + 1)] for row in range(300)], kind)
        for at, (name, (kind, values)) in enumerate(COLUMNS.items())
    }
    pq.write_table(pa.table(arrays), path := tmp_path_factory.mktemp("conditions") / "a.parquet")
    return path


@pytest.fixture(scope="module")
def local(path):
    files = Engine().road(Engine().find([path], ReadSettings())).count()
    return lambda where: sorted(files.scan(list(COLUMNS)).matching(where).ids())


@pytest.fixture(scope="module")
def on_spark(spark, path):
    rows = as_frame(spark, Engine().road(Engine().find([path], ReadSettings())).count().all_rows())
    rows = rows.on(rows.frame.localCheckpoint())
    return short_errors()(lambda where: sorted(filtered(rows, where).ids()))


@pytest.mark.parametrize("where", WRITTEN)
def test_what_people_write_needs_no_spark_and_means_the_same(local, on_spark, where):
    assert 0 < len(found := local(where)) < 300
    assert found == on_spark(where)


@pytest.mark.long
def test_random_conditions_have_the_same_matches(local, on_spark):
    evaluated = []

    @settings(max_examples=int(os.environ.get("FUZZ", 1)) * 250)
    @given(CONDITIONS)
    def check(where):
        try:
            found = local(where)
        except NeedsSparkError:
            return
        except InputError:  # Spark fails too, unless it need not evaluate the operand at fault
            assert re.search(r"[-+*/%]|DIV|mod|abs|round|ceil|floor|CAST|date_", where)
            return
        try:
            assert found == on_spark(where)
        except SamplingError:  # Spark may evaluate an operand for a row that does not need it
            assert re.search("AND|OR|BETWEEN|IN|NULL|coalesce", where)
        evaluated.append(where)

    check()
    assert len(evaluated) > 100


@pytest.mark.parametrize(
    ("where", "reason"),
    [
        ("i > 0 AND s RLIKE '(?i)a'", "term \"s RLIKE '(?i)a'\""),
        *((f"s RLIKE '{odd}'", odd) for odd in ("a$|b", "a*+", "[a&&b]", "[[:alpha:]]", "(a", "a(?=b)")),
        ("size(split(s, 'a*')) > 1", "split"),
        ("regexp_extract(s, '(a)', 2) = 'a'", "regexp_extract"),
        ("sqrt(x) > 1", "sqrt"),
        ("len(s) > 1", "len"),
        ("s = 'it''s'", "it''s"),
        ("i = '1.5'", "1.5"),
        ("map.a = 1", "map.a"),
    ],
)
def test_the_rest_is_left_to_spark_by_name(local, where, reason):
    with pytest.raises(NeedsSparkError, match=re.escape(reason)):
        local(where)


@pytest.mark.parametrize(
    ("where", "cause", "as_advised"),
    [
        ("edge + 1 > 0", "overflows the type", "CAST(edge AS DOUBLE) + 1 > 0"),
        ("-edge > 0", "overflows the type", "-CAST(edge AS DOUBLE) > 0"),
        ("10 / i > 0", "divides by zero", "10 / nullif(i, 0) > 0"),
        ("10 % d > 0", "divides by zero", "10 % nullif(d, 0) > 0"),
    ],
)
def test_an_overflow_and_a_division_by_zero_are_errors_with_advice_that_works(local, where, cause, as_advised):
    with pytest.raises(InputError, match=cause):
        local(where)
    assert local(as_advised)


@pytest.mark.parametrize("column", ["i", "n"])
def test_a_long_list_needs_no_spark(local, column):
    assert local(f"{column} IN ({', '.join(map(str, range(10, 3000)))})") == local(f"{column} = 10")


@pytest.mark.parametrize(
    "form",
    [
        "(({}) BETWEEN true AND true)",
        "nullif({}, false)",
        "coalesce({}, false)",
        "(({}) <=> true)",
        "(({}) IN (true, (i > 0 OR true), (i < 0 OR true)))",
        "CASE {} WHEN false THEN false WHEN true THEN true END",
    ],
)
def test_nesting_does_not_multiply_the_work(local, monkeypatch, form):
    """The innermost operand is evaluated once. If each level did that twice, it would be 1,024 times."""
    calls, where = [], "upper(s) = 'A'"
    for _ in range(10):
        where = form.format(where)
    expected, upper = local("upper(s) = 'A'"), pc.ascii_upper
    monkeypatch.setattr(pc, "ascii_upper", lambda texts: calls.append(1) or upper(texts))
    assert (local(where), len(calls)) == (expected, 1)


def test_a_text_with_digits_that_is_no_number_is_an_error(local):
    with pytest.raises(InputError, match="'2026-03-29' in the column 'iso' is not clearly a number"):
        local("iso > 5")


def test_a_text_that_fails_a_cast_is_an_error_with_advice_that_works(local, on_spark):
    with pytest.raises(InputError, match=r"'a' is not a valid int\. Use try_cast"):
        local("CAST(s AS INT) > 0")
    assert on_spark("try_cast(s AS INT) IS NULL")


def test_the_manual_lists_the_functions_and_each_is_tried():
    listed = (ROOT / "docs/rules.md").read_text().partition("| Functions |")[2].partition("\n")[0]
    assert set(re.findall(r"`(\w+)`", listed)) == FUNCTIONS
    assert {name for name in FUNCTIONS if not re.search(rf"(?i)\b{name}\b", " ".join(WRITTEN))} == set()


CALCULATED = [
    *("i + b", "x / 4", "f", "d * 3", "wide", "-d", "ok OR i > 1", "NULL", "'web'", "m", "m.k", "tags", "map['a']"),
    *(
        "if(n < 1e30, floor(n / 10), 0)",
        "n % 10",
        "if(n > 2, s, upper(m.k))",
        "coalesce(s, n)",
        "day + INTERVAL 1 DAY",
        "local",
    ),
    *("octet_length(s)", "split(s, ' ')", "split(iso, '-|:')", r"split(n, '\\.')[0]"),
    *("regexp_extract(s, '(.)$')", "regexp_extract(s, '.+', 0)", r"regexp_extract(n, '(x)?(\\d+?)(e|\\.)', 1)"),
    *(r"regexp_extract(n, r'[\s+]+(\w{1,2})')", "s RLIKE '%.'", "s RLIKE '%$'"),
    *(f"date_trunc('{unit}', t)" for unit in ("year", "quarter", "month", "week", "day", "hour", "minute", "second")),
    *("date_trunc('month', iso)", "date_trunc('hour', local)"),
]


@pytest.mark.parametrize("zone", ["UTC", pytest.param("Australia/Lord_Howe", marks=pytest.mark.long)])
def test_derived_columns_have_the_types_and_values_that_spark_gives(spark, path, zone):
    derive = {f"v{at}": sql for at, sql in enumerate(CALCULATED)}
    with configured(spark, {"spark.sql.session.timeZone": zone}):
        ours, theirs = (
            sample_files(spark, path, 300, derive=derive, columns=list(derive), reader=reader)
            for reader in ("auto", "spark")
        )
        assert (ours._record.reader, theirs._record.reader) == ("native", "spark")
        found = [dict(zip(CALCULATED, one.to_arrow().columns, strict=True)) for one in (ours, theirs)]
    assert [sql for sql in CALCULATED if found[0][sql].type != found[1][sql].type] == []
    assert [sql for sql in CALCULATED if len({str(one[sql].to_pylist()) for one in found}) > 1] == []
