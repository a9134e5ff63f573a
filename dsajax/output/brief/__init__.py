"""The brief: many tracked places on one page, or on one screen of a terminal.

`places` gives each one's figures, `total` their sum, and `since` what has changed from an earlier run. `brief` joins
them and puts them in sentences. `page` and `screen` show that, with `drawing` for the plots.
"""
