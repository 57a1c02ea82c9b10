"""The SQLite store, where the daemon, the analysis and every reader meet."""

import sys

# sqlite-utils imports numpy and pandas whenever they are installed, which would cost the daemon
# 12 MB or more. Hidden from it, it takes only plain Python values, which is all we give it.
_hidden = [name for name in ("numpy", "pandas") if name not in sys.modules]
sys.modules.update(dict.fromkeys(_hidden))  # type: ignore[arg-type]
try:
    import sqlite_utils  # noqa: F401
finally:
    for _name in _hidden:
        del sys.modules[_name]
