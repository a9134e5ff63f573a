"""A file or a DataFrame in, `Data` out. It needs no JAX.

`reader` takes these steps. One that finds alternative readings raises through `alternatives`, with `advice`.

1. Bytes to a table of cells: `containers`, `encodings`, then `delimited`, `workbooks` or `records`, joined by `tables`.
2. Which columns hold what: `columns` makes a `Plan`. What the user left open, `readings` settles or asks about, by the
   scores of `date_scores` and `value_scores`.
3. The time axis: `dates`, with `spellings`, `date_parts`, `numeric_dates`, `weeks`, `date_repairs` and `row_periods`.
4. Rows that share a date: `structure` finds their labels and vintages, `overlaps` those that hold the same cases, and
   `repeats` reads or advises from both.
5. The values: `counts` and `series`, or `linelist`. `vintages` first picks out each row's newest value.
6. `sense` checks the whole.
"""
