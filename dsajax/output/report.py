"""`report`: one self-contained HTML page."""

import base64
import io
from importlib import resources
from typing import Any

import jinja2
from matplotlib.figure import Figure

from dsajax._files import replacing, writable
from dsajax._hints import FilePath
from dsajax._text import figure, printable
from dsajax.data.description import in_words
from dsajax.inference.batches.many import Fits
from dsajax.inference.mle.fit import Fit
from dsajax.inference.results.result import Result, check_result, estimate_of, presentation_of
from dsajax.output import style, wording
from dsajax.output.forecast import forecast
from dsajax.output.plot import plot


def report(result: Result | Fits, path: FilePath, *, days: float | None = 28, title: str | None = None) -> None:
    """Write a page that needs no other file: warnings, findings in plain words, plots, and how to repeat it.

    Args:
        result: From `fit`, `bootstrap`, `sample` or `fit_many`.
        path: Where to write it.
        days: How far to forecast; None for no forecast.
        title: The heading; by default it names the data.
    """
    writable(path)
    content = _of_many(result) if isinstance(result, Fits) else _of_one(result, days)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    template = environment.from_string(resources.files("dsajax.output").joinpath("report.html").read_text("utf-8"))
    page = template.render(content | ({"title": title} if title else {}))
    with replacing(path) as file:
        file.write(page.encode("utf-8", "replace"))


def _picture(subject: Any, kind: str, caption: str, **options: Any) -> dict[str, str]:
    drawing = Figure(style.SIZE, layout="constrained")
    buffer = io.BytesIO()
    plot(subject, kind, ax=drawing.subplots(), **options)
    drawing.savefig(buffer, format="png", dpi=160)
    return {"caption": caption, "png": base64.b64encode(buffer.getvalue()).decode()}


def _provenance(result: Result) -> dict[str, Any]:
    record = result.provenance
    return {"created": record["created"], "versions": record["versions"], "seed": record["options"]["seed"]}


def _of_one(result: Result, days: float | None) -> dict[str, Any]:
    check_result(result, "report")
    pictures = [
        _picture(result, "laws", "How long it takes to make an infectious contact, and how long cases stay infectious.")
    ]
    if result.data.events:
        has_finite_r0 = estimate_of(result).rows["R0"] < float("inf")
        curve = (
            "The counts and the fitted curve. The dark band is for the curve; single counts "
            "should fall in the light one."
        )
        pictures = [
            _picture(result, "curve", curve, days=days),
            _picture(result, "Rt", "How many others each case infects. Below 1, the outbreak shrinks."),
            _picture(
                result, "profile", "How well each value of R0 fits. Values above the dotted line are in its range."
            )
            if isinstance(result, Fit) and has_finite_r0
            else _picture(
                result,
                "R0",
                "The values of R0 that the data allow.",
                name="R0" if has_finite_r0 else "growth_rate",
            ),
            *pictures,
            _picture(
                result,
                "residuals",
                "How far each count is from the curve. Many outside the band, or long runs, mean a poor fit.",
            ),
        ]
    presentation = presentation_of(result)
    shown = presentation.table
    return {
        "title": f"Outbreak analysis: {result.data.reading.source or 'case data'}",
        "warnings": [
            (wording.WARNING_TITLES.get(each.code, each.code.replace("_", " ").capitalize()), each)
            for each in result.warnings
        ],
        "findings": wording.findings(result),
        "outlook": wording.outlook(forecast(result, days), result.data) if days and result.data.events else [],
        "pictures": pictures,
        "columns": ["", *shown.columns],
        "rows": list(shown.itertuples()),
        "reading": [line.removeprefix("- ") for line in in_words(result.data)],
        "method": [
            f"{presentation.title} of a Dynamic Survival Analysis model: {result.specification!r}",
            *presentation.method,
        ],
        "code": wording.reproduction(result),
        **_provenance(result),
    }


def _of_many(table: Fits) -> dict[str, Any]:
    first = next(iter(table.fits.values()), None)
    shown = table.reindex(columns=["R0", "R0_lower", "R0_upper", "n_effective", "final_size"]).map(figure)
    return {
        "title": f"Outbreak analysis: {len(table):,} data sets",
        "warnings": [
            (name, {"code": row["verdict"], "message": row["message"]})
            for name, row in table.iterrows()
            if row["verdict"] != "ok"
        ],
        "pictures": [_picture(table, "estimates", "Each estimate, with its 95% range.")] if first else [],
        "columns": ["", "verdict", *shown.columns],
        "rows": [
            (name, verdict, *row) for (name, *row), verdict in zip(shown.itertuples(), table["verdict"], strict=True)
        ],
        "reading": [f"{name}: {'; '.join(in_words(each.data))}" for name, each in table.fits.items()],
        "method": [f"Maximum-likelihood fits of a Dynamic Survival Analysis model: {first.specification!r}"]
        if first
        else [],
        "code": first
        and first.provenance.get("command", f"dsa.fit_many({wording.as_code(first.specification)}, datasets)"),
        **(_provenance(first) if first else {}),
    }
