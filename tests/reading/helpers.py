import io

import dsajax as dsa


def read(text, **options):
    return dsa.read(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def table(dates, values, header="date,cases"):
    return "\n".join([header, *(f"{date},{value}" for date, value in zip(dates, values, strict=True))])


def march(*days):
    return [f"2020-03-{day:02}" for day in days]


def seen(data):
    counts = data.infections
    return [value if observed else None for value, observed in zip(counts.values, counts.observed, strict=True)]


def warned(data):
    return {each.code for each in data.reading.warnings}
