"""A hub's `tasks.json`: what a submission may hold."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dsajax.common.errors import InputError, choice
from dsajax.common.hints import FilePath
from dsajax.common.text import listed
from dsajax.output.scoring import HUB_QUANTILES

CATEGORIES = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
_OWN_IDS = ("target", "horizon", "target_end_date", "location")
_OF_A_VALUE = {"quantile", "sample", "median", "mean"}
_NAMED = 5  # values in a message
_TEXT_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_UNITS = {"percent": r"percent|\bpct\b|%", "share": r"\b(prop|share|fraction)", "rate": r"\brate\b|\bper\b.*\d"}


class Task(NamedTuple):
    """One target's entry. Without a config, it allows anything."""

    target: str
    ids: dict[str, Any]
    outputs: dict[str, Any]
    units: str = ""
    round_id: str = "reference_date"
    entry: int = 0  # targets of one entry may share the ids of their sample paths

    def allowed(self, name: str) -> list[Any]:
        return _values(self.ids.get(name) or {})

    def required(self, name: str) -> list[Any]:
        return list((self.ids.get(name) or {}).get("required") or [])

    def output_ids(self, kind: str) -> list[Any]:
        given = self.outputs[kind]["output_type_id"]
        return list(given.get("required") or given["optional"])

    @property
    def kind(self) -> str | None:
        """ "weekly", "change", "peak size" or "peak week"; or None for one that cannot be written."""
        is_peak = "peak" in self.target.lower() and not self.allowed("horizon")
        if "pmf" in self.outputs and not self.outputs.keys() & _OF_A_VALUE:
            ids = self.output_ids("pmf")
            are_dates = all(re.fullmatch(r"\d{4}-\d\d-\d\d", str(each)) for each in ids)
            return "change" if set(ids) == set(CATEGORIES) else "peak week" if is_peak and are_dates else None
        if not self.outputs.keys() & _OF_A_VALUE:
            return None
        return "peak size" if is_peak else "weekly" if self.allowed("horizon") or not self.ids else None

    @property
    def is_peak(self) -> bool:
        return self.kind in ("peak size", "peak week")

    @property
    def measure(self) -> str | None:
        """ "count", "rate", "share" or "percent", from units that are free text. None if nothing says."""
        text = (self.units or self.target).lower()
        if self.kind == "change":
            return "count"
        found = next((name for name, pattern in _UNITS.items() if re.search(pattern, text)), None)
        return found or ("count" if re.search("count|number", self.units.lower()) else None)

    @property
    def people_in_rate(self) -> float:
        stated = re.search(r"per\D*(\d[\d, ]*\d)\s*(k?)", self.units.lower())
        return float(re.sub("[, ]", "", stated[1])) * (1000 if stated[2] else 1) if stated else 1e5

    def samples(self, asked: int | bool, are_joint: bool) -> int:
        """How many paths to give. True stands for as many as the hub takes."""
        entry = self.outputs.get("sample")
        rules = (entry or {}).get("output_type_id_params", {})
        if entry is None or not (asked or entry.get("is_required", rules.get("is_required"))):
            return 0
        if not rules:
            return _USUAL_SAMPLES if asked is True else int(asked)
        fixed = rules.get("compound_taskid_set") or ["location"]
        if "location" not in fixed and not are_joint:
            raise InputError(
                f"This hub's samples keep only {listed(fixed)} fixed, so each runs over all places. "
                "Pool the places (--pooled), or submit quantiles only."
            )
        fewest, most = rules["min_samples_per_task"], rules["max_samples_per_task"]
        if not isinstance(asked, bool) and not fewest <= asked <= most:
            raise InputError(f"This hub takes from {fewest} to {most} sample paths, and not {asked}. Ask for {most}.")
        return int(most if isinstance(asked, bool) else asked)

    def check(self, name: str, values: list[Any]) -> None:
        """That the hub allows all of these, and requires no other."""
        if name not in self.ids:
            return
        allowed = self.allowed(name)
        remedy = _REMEDY.get(name, _REMEDY["round"])
        if wrong := [each for each in values if each not in allowed]:
            known = _some(allowed) if len(allowed) <= _NAMED else f"{allowed[0]}, {allowed[1]}, ... {allowed[-1]}"
            raise InputError(f"This hub has no {name} {_some(wrong)} for {self.target!r}. It has {known}. {remedy}")
        if absent := [each for each in self.required(name) if each not in values]:
            raise InputError(f"This hub requires the {name} {_some(absent)} too. {remedy}")

    def check_writable(self) -> None:
        required = {name for name, each in self.outputs.items() if each.get("is_required")}
        others = [name for name in self.ids if name not in (*_OWN_IDS, self.round_id) and len(self.allowed(name)) > 1]
        if others or not {"location", self.round_id} <= self.ids.keys():
            reason = f"its rows are named by {listed(list(self.ids))}"
        elif self.kind is None or required - (_OF_A_VALUE if self.kind in ("weekly", "peak size") else {"pmf"}):
            reason = f"it is given as {listed(list(self.outputs))}, or not by the week ahead"
        else:
            return
        raise InputError(
            f"Cannot write the target {self.target!r}, since {reason}. dsajax gives each place's weekly values, their "
            "categories of change, and the season's peak. Choose such a target."
        )


_USUAL_SAMPLES = 100
_REMEDY = {
    "round": "Give the round's date as reference_date= (--reference-date). If your file dates each week by "
    'its end, also read it with date_marks="end" (--date-marks end).',
    "horizon": "Change weeks= (--forecast), or nowcast= (--nowcast) for the week before.",
    "target_end_date": "Forecast fewer weeks.",
    "location": "Name the places by the hub's codes, as text with any leading zero.",
    "target": "Add it to the targets.",
}


class Hub(NamedTuple):
    tasks: dict[str, Task]  # by target
    has_text_ids: bool = False  # whether the column `output_type_id` is text, which all its targets decide together
    has_whole_values: bool = False  # likewise for the column `value`

    def chosen(self, targets: list[str]) -> list[Task]:
        for target in targets:
            choice("target", target, self.tasks)
            if self.tasks[target].ids:
                self.tasks[target].check_writable()
        return [self.tasks[each] for each in targets]

    def lacking(self, targets: list[str]) -> list[str]:
        """Required targets that the hub's checks let pass. They refuse a file only if its rows imply the others."""
        for task in self.tasks.values():
            own = [each for each in targets if self.tasks[each].entry == task.entry]
            if own or all(map(task.required, set(task.ids) - {task.round_id})):
                task.check("target", own)
        return [name for name, task in self.tasks.items() if name in task.required("target") and name not in targets]


def without_config(targets: list[str]) -> Hub:
    of_value = {"quantile": {"output_type_id": {"required": list(HUB_QUANTILES)}}, "sample": {}}
    of_change = {"pmf": {"output_type_id": {"required": CATEGORIES}}}
    for each in targets:
        if "peak" in each.lower():
            raise InputError(f"The weeks of the season for {each!r} are in the hub's tasks.json. Give it as config=.")
    return Hub({each: Task(each, {}, of_change if "rate change" in each else of_value) for each in targets})


def _some(values: list[Any]) -> str:
    more = f" and {len(values) - _NAMED} more" if len(values) > _NAMED else ""
    return ", ".join(map(str, values[:_NAMED])) + more


def _values(entry: dict[str, Any]) -> list[Any]:
    return [*(entry.get("required") or []), *(entry.get("optional") or [])]


def _is_text(output: dict[str, Any]) -> bool:
    if "output_type_id_params" in output:
        return bool(output["output_type_id_params"]["type"] == "character")
    return any(isinstance(each, str) and each != "NA" for each in _values(output.get("output_type_id") or {}))


def _tasks_of(entry: dict[str, Any], round_id: str, number: int) -> list[Task]:
    about = {each.get("target_id"): each for each in entry.get("target_metadata", [])}
    ids = entry["task_ids"]
    tasks = []
    for target in _values(ids["target"]) if "target" in ids else about:
        own = about.get(target, {})
        own_ids = ids if own.get("time_unit", "week") == "week" else ids | {"horizon": {}}
        tasks.append(Task(str(target), own_ids, entry["output_type"], own.get("target_units", ""), round_id, number))
    return tasks


def hub_in(path: FilePath, date: pd.Timestamp | None) -> Hub:
    """Where several rounds have a target, that of this date."""
    try:
        text = Path(path).expanduser().read_text("utf-8-sig")
        config = json.loads(_TEXT_OR_COMMENT.sub(r"\1", text))
        entries = [
            (each, own.get("round_id", "reference_date")) for own in config["rounds"] for each in own["model_tasks"]
        ]
        tasks = [
            task for number, (entry, round_id) in enumerate(entries) for task in _tasks_of(entry, round_id, number)
        ]
        kind = config.get("output_type_id_datatype", "auto")
        outputs = [output for entry, _ in entries for output in entry["output_type"].values()]
        has_text = any(map(_is_text, outputs)) if kind == "auto" else kind == "character"
        value_types = {output.get("value", {}).get("type") for output in outputs}
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a hub's tasks.json. Take it from the hub's folder hub-config.") from None
    day = date and date.date().isoformat()
    of_the_day = [each for each in tasks if day in each.allowed(each.round_id)]
    return Hub({each.target: each for each in (*tasks, *of_the_day)}, has_text, value_types == {"integer"})
