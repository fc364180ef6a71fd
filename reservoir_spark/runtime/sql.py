"""Users' text as SQL constants."""


def literal(text: str) -> str:
    """A string constant. Hex needs no escaping, whatever the parser's settings and variable substitution."""
    return f"CAST(X'{text.encode('utf-8', 'replace').hex()}' AS STRING)"


def quoted(name: str) -> str:
    """A column name as an identifier."""
    return "`" + name.replace("`", "``") + "`"
