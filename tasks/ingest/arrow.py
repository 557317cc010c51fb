"""Arrow's compute functions. They are generated at import, so a type checker cannot see them."""

from typing import Any

import pyarrow.compute

compute: Any = pyarrow.compute
