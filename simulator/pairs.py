"""The values of `KEY=VALUE` options."""

import tomllib


def toml_value(text: str) -> object:
    """A number, date, truth value or list if `text` is one; else the text itself."""
    try:
        value = tomllib.loads(f"value = {text.lower()}")["value"]
    except (ValueError, RecursionError):
        return text
    return text.strip("\"'") if isinstance(value, str) else value
