"""What makes the engines agree: Spark's hash and logarithm in NumPy, and NumPy's formulas in SQL."""

import numpy as np
import pytest

from reservoir_spark.core.as_spark import strict_log, uniform_keys
from reservoir_spark.core.draws import uniforms, words
from reservoir_spark.core.seeds import derive
from reservoir_spark.frames.formula_sql import formula_sql
from reservoir_spark.frames.units import uniform_key
from reservoir_spark.spark import frames


def on_spark(spark, sql, **columns):
    frame = frames.from_arrays(spark, place=np.arange(len(next(iter(columns.values())))), **columns)
    found = frames.to_arrays(frame.selectExpr("place", f"{sql} AS value"))
    return found["value"][np.argsort(found["place"])].tolist()


def test_random_keys_are_sparks(spark):
    ids = np.append(np.arange(999), words(1, 999).view(np.int64))
    assert uniform_keys(derive(7, "keys"), ids).tolist() == on_spark(spark, uniform_key(7), id=ids)


def test_the_logarithm_is_javas_to_the_last_bit(spark):
    any_size = (words(2, 9999) >> np.uint64(1)).view(np.float64)
    near_one = 1 + (uniforms(3, 999) - 0.5) * 1e-5
    x = np.concatenate([uniforms(1, 40_000), any_size[np.isfinite(any_size)], near_one, [1, 2, 5e-324, 2**-200]])
    assert strict_log(x).tolist() == on_spark(spark, "ln(x)", x=x) != np.log(x).tolist()


@pytest.mark.parametrize(
    "formula",
    [
        lambda row: -1 / np.expm1(-np.exp(np.log(row["x"]) + np.inf)) - -row["x"] * np.float64(0.1),
        lambda row: np.where((row["x"] > 1) & (row["n"] <= 3) | (row["n"] < -(2**63) + 1), row["n"], -(2**63)),
        lambda row: np.minimum(np.rint(row["x"]), 2) + row["n"] / 2,
    ],
)
def test_a_formula_means_the_same_in_sql(spark, formula):
    columns = {"x": np.array([0.5, 1.5, 2.5, 9.0]), "n": np.array([-(2**63), 3, 4, 1])}
    assert on_spark(spark, formula_sql(formula), **columns) == formula(columns).tolist()
