"""What an edge keeps in its state directory."""

import importlib
import sys

# sqlite-utils imports pandas wherever that is installed, which doubles the daemon's memory for a feature we never use.
if "pandas" not in sys.modules:
    sys.modules["pandas"] = None  # type: ignore[assignment]  # makes `import pandas` fail
    try:
        importlib.import_module("sqlite_utils")
    finally:
        del sys.modules["pandas"]
