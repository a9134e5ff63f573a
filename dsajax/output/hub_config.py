"""A hub's `tasks.json`: what a submission may hold."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dsajax.common.errors import InputError, choice
from dsajax.common.hints import FilePath
from dsajax.common.text import listed

TASK_IDS = ("reference_date", "target", "horizon", "target_end_date", "location")
_NAMED = 5  # values in a message


class Task(NamedTuple):
    """One target's entry."""

    target: str
    ids: dict[str, Any]
    outputs: dict[str, Any]
    has_text_ids: bool  # whether the hub's column `output_type_id` is text, which all its targets decide together
    has_whole_values: bool  # likewise for its column `value`

    @property
    def quantiles(self) -> list[float]:
        given = self.outputs["quantile"]["output_type_id"]
        return sorted(given.get("required") or given["optional"])

    @property
    def _same_along_a_path(self) -> list[str]:
        rules = self.outputs.get("sample", {}).get("output_type_id_params", {})
        return list(rules.get("compound_taskid_set") or ["location"])

    @property
    def has_paths_by_place(self) -> bool:
        return "location" in self._same_along_a_path

    def samples(self, asked: int | bool, are_joint: bool) -> int:
        """How many paths to give. True stands for as many as the hub takes."""
        entry = self.outputs.get("sample")
        if entry is None:
            if asked:
                raise InputError(f"This hub takes no sample paths for {self.target!r}. Leave them out.")
            return 0
        rules = entry["output_type_id_params"]
        if not asked and not entry.get("is_required", rules.get("is_required")):
            return 0
        if "horizon" in self._same_along_a_path:
            raise InputError("This hub's samples each have one horizon, and ours are paths. Submit quantiles only.")
        if not self.has_paths_by_place and not are_joint:
            raise InputError(
                f"This hub's samples keep only {listed(self._same_along_a_path)} fixed, so each runs over all places. "
                "Pool the places (--pooled), or submit quantiles only."
            )
        fewest, most = rules["min_samples_per_task"], rules["max_samples_per_task"]
        if not isinstance(asked, bool) and not fewest <= asked <= most:
            raise InputError(f"This hub takes from {fewest} to {most} sample paths, and not {asked}. Ask for {most}.")
        return int(most if isinstance(asked, bool) else asked)

    def check(self, name: str, values: list[Any]) -> None:
        """That the hub allows all of these, and requires no other."""
        required = self.ids[name].get("required") or []
        allowed = _values(self.ids[name])
        if wrong := [each for each in values if each not in allowed]:
            known = _some(allowed) if len(allowed) <= _NAMED else f"{allowed[0]}, {allowed[1]}, ... {allowed[-1]}"
            raise InputError(
                f"This hub has no {name} {_some(wrong)} for {self.target!r}. It has {known}. {_REMEDY[name]}"
            )
        if absent := [each for each in required if each not in values]:
            raise InputError(f"This hub requires the {name} {_some(absent)} too. {_REMEDY[name]}")


_REMEDY = {
    "reference_date": "Give the round's date as reference_date= (--reference-date). If your file dates each week by "
    'its end, also read it with date_marks="end" (--date-marks end).',
    "horizon": "Change weeks= (--forecast), or nowcast= (--nowcast) for horizon -1.",
    "target_end_date": "Forecast fewer weeks.",
    "location": "Name the places by the hub's codes, as text with any leading zero.",
}


def _some(values: list[Any]) -> str:
    more = f" and {len(values) - _NAMED} more" if len(values) > _NAMED else ""
    return ", ".join(map(str, values[:_NAMED])) + more


def _values(entry: dict[str, Any]) -> list[Any]:
    return [*(entry.get("required") or []), *(entry.get("optional") or [])]


def _is_text(output: dict[str, Any]) -> bool:
    if "output_type_id_params" in output:
        return bool(output["output_type_id_params"]["type"] == "character")
    return any(isinstance(each, str) and each != "NA" for each in _values(output["output_type_id"]))


def task_in(path: FilePath, target: str, reference_date: pd.Timestamp | None) -> Task:
    """Where several rounds have the target, that of the reference date."""
    try:
        config = json.loads(Path(path).expanduser().read_text("utf-8-sig"))
        entries = [each for one_round in config["rounds"] for each in one_round["model_tasks"]]
        targets = [_values(each["task_ids"].get("target", {})) for each in entries]
        kind = config.get("output_type_id_datatype", "auto")
        has_text = any(_is_text(output) for each in entries for output in each["output_type"].values())
        value_types = {
            output.get("value", {}).get("type") for each in entries for output in each["output_type"].values()
        }
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a hub's tasks.json. Take it from the hub's folder hub-config.") from None
    choice("target", target, list(dict.fromkeys(each for own in targets for each in own)))
    own = [each for each, names in zip(entries, targets, strict=True) if target in names]
    day = reference_date and reference_date.date().isoformat()
    entry = next((each for each in own if day in _values(each["task_ids"].get("reference_date", {}))), own[-1])
    _check_writable(entry, target)
    has_text_ids = has_text if kind == "auto" else kind == "character"
    return Task(target, entry["task_ids"], entry["output_type"], has_text_ids, value_types == {"integer"})


def _check_writable(entry: dict[str, Any], target: str) -> None:
    about: dict[str, Any] = next(
        (each for each in entry.get("target_metadata", []) if each.get("target_id") == target), {}
    )
    required = {name for name, each in entry["output_type"].items() if each.get("is_required")}
    if set(entry["task_ids"]) != set(TASK_IDS):
        reason = f"its rows are named by {listed(list(entry['task_ids']))}"
    elif "quantile" not in entry["output_type"] or required - {"quantile", "sample"}:
        reason = f"it is given as {listed(list(entry['output_type']))}"
    elif not _values(entry["task_ids"]["horizon"]) or about.get("time_unit", "week") != "week":
        reason = "it is not by the week ahead"
    elif about.get("target_units", "count") != "count":
        reason = f"it is a {about['target_units']}"
    else:
        return
    raise InputError(
        f"Cannot write the target {target!r}, since {reason}. dsajax gives quantiles of weekly counts, by "
        f"{listed(list(TASK_IDS))}. Choose such a target."
    )
