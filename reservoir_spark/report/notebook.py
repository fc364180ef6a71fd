"""A sample as a notebook shows it. This needs none of the report's libraries."""

from html import escape

from reservoir_spark.core.names import column_at
from reservoir_spark.protocol.population import DrawnSample

_ROWS, _COLUMNS = 10, 30


def preview(drawn: DrawnSample) -> str:
    """HTML that says what was drawn, and shows the first rows."""
    rows, record = drawn.rows, drawn.record
    first = rows.only([column_at(rows.schema, at) for at in range(min(_COLUMNS, len(rows.names)))]).first_texts(_ROWS)
    head = "".join(f"<th>{escape(name)}</th>" for name in rows.names[:_COLUMNS])
    body = "".join(
        "<tr>" + "".join("<td><i>null</i></td>" if v is None else f"<td>{escape(v)}</td>" for v in row) + "</tr>"
        for row in first
    )
    facts = "; ".join([record.describe(), f"seed {record.seed}", *record.notes[:5]])
    return (
        f"<p><b>Sample of {record.extent} rows</b> ({escape(facts)})</p>"
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        f"<p>The first {len(first)} rows and {min(_COLUMNS, len(rows.names))} of {len(rows.names)} columns</p>"
    )
