"""A hub's file of several targets, which has a row for each, as a table with a column for each."""

from dataclasses import replace

import pandas as pd

from dsajax.reading import names
from dsajax.reading.column_types import has_fractions, is_code, is_numeric
from dsajax.reading.options import Log, Options
from dsajax.reading.selection import labels


def with_column_for_each(table: pd.DataFrame, options: Options, log: Log) -> tuple[pd.DataFrame, Options] | None:
    """Unless the user has named them, the one target that counts people is the infections, and the rest are signals.

    Several that count people, or none, may be different diseases. Those are left for the user to choose among.
    """
    by_name = {names.plain(name): name for name in table.columns}
    target, value = by_name.get("target"), by_name.get("observation", by_name.get("value"))
    if target is None or value is None or "outputtype" in by_name or not table.columns.is_unique:
        return None
    codes, texts = labels(table[target])
    named = {names.simplified(each) for columns in options.streams.values() for each in columns}
    if len(texts) < 2 or not named <= set(map(names.simplified, texts)):
        return None
    if not named:
        is_level = {
            text: names.names_a_level(text) or has_fractions(table.loc[codes == at, value], options)
            for at, text in enumerate(texts)
        }
        counts = [text for text in texts if not is_level[text]]
        if len(counts) != 1:
            return None
        options = replace(options, infections=counts, signals=[text for text in texts if is_level[text]])
    kept = {
        names.simplified(each)
        for each in (*options.named, *options.covariates, options.as_of or "", options.doses or "")
    }
    keys = [
        name
        for name, column in table.drop(columns=[target, value]).items()
        if not is_numeric(column) or is_code(column) or names.simplified(str(name)) in kept
    ]
    repeat = table.groupby([*keys, target], dropna=False).cumcount()
    rows = table.groupby([*(table[each] for each in keys), repeat], dropna=False).ngroup()
    firsts = ~rows.duplicated()
    values = {text: table.loc[codes == at, value].set_axis(rows[codes == at]) for at, text in enumerate(texts)}
    wide = {text: each.reindex(rows[firsts]).set_axis(table.index[firsts]) for text, each in values.items()}
    log.note(f"Each value of '{target}' was read as a column of its own.")
    return table.loc[firsts, keys].assign(**wide), options
