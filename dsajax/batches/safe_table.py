"""Tables whose names come from a user's file, and must not run as formulas in a spreadsheet.

The protection passes to every slice, column and copy that pandas makes of one.
"""

from typing import Any

import pandas as pd

from dsajax.common.text import spreadsheet_safe


class _Escaping:
    def to_csv(self, *args: Any, **options: Any) -> Any:
        """As in pandas, except that text which a spreadsheet would run as a formula stays text."""
        return spreadsheet_safe(pd.DataFrame(self)).to_csv(*args, **options)

    def to_excel(self, *args: Any, **options: Any) -> Any:
        """As in pandas, except that text which a spreadsheet would run as a formula stays text."""
        return spreadsheet_safe(pd.DataFrame(self)).to_excel(*args, **options)


class SafeColumn(_Escaping, pd.Series):
    @property
    def _constructor(self) -> type:
        return SafeColumn

    @property
    def _constructor_expanddim(self) -> type:
        return SafeTable


class SafeTable(_Escaping, pd.DataFrame):
    @property
    def _constructor(self) -> type:
        return SafeTable

    @property
    def _constructor_sliced(self) -> type:
        return SafeColumn
