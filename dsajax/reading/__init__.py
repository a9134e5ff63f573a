"""A file or a DataFrame in, `Data` out. It needs no JAX.

`reader` takes these steps. One that finds alternative readings raises through `alternatives`.

1. Bytes to a table of cells: `containers`, `encodings`, then `delimited`, `workbooks` or `records`, joined by `tables`.
2. Which columns hold what: `columns` makes a `Plan`, and `plausibility` refuses a doubtful one.
3. The time axis: `dates`, with `spellings`, `date_parts`, `numeric_dates` and `date_repairs`.
4. Rows that share a date: `structure` finds their labels and vintages, `overlaps` those that hold the same cases, and
   `repeats` reads or advises from both.
5. The values: `counts` and `series`, or `linelist`. `vintages` first picks out each row's newest value.
6. `sense` checks the whole.
"""
