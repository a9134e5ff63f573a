"""Parameter slots: a number is known, `None` is estimated, a numpyro distribution is a prior."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from dsajax.common.errors import InputError, choice, unknown, whole_number
from dsajax.common.hints import Converted, Prior
from dsajax.common.labels import ByName
from dsajax.models.varying import Varying
from dsajax.runtime.arrays import Array

if TYPE_CHECKING:
    # A slot takes any of these, and formulas only ever meet one that holds a number.
    Slot: TypeAlias = Converted[float | Sequence[float] | Array | Prior | Varying | None, Array]
else:
    Slot = float | Array | Prior | None
SlotValue: TypeAlias = Any  # as a walk over a model finds it: a number, a prior or nothing
M = TypeVar("M")
NamedSlots: TypeAlias = Converted[Mapping[Any, Any] | Sequence[str] | None, ByName[SlotValue] | None]


def _flattened(named: ByName[Any]) -> tuple[list[Any], tuple[str, ...]]:
    return list(named.values()), tuple(named)


jax.tree_util.register_pytree_node(ByName, _flattened, lambda names, each: ByName(zip(names, each, strict=True)))

# How a parameter changes with the unit of time decides where it is searched for, and its default prior.
KINDS = (
    "time", "width", "rate", "log_time", "shape", "spread", "positive", "real", "fraction",
    "seeds", "factor", "moment", "dispersion", "weekday", "reproduction", "drift", "degree", "degree_variance",
    "frailty", "bend", "effect", "relative", "scale",
)  # fmt: skip
_SIGNED = ("log_time", "real", "bend")
_MOST_SHOWN = 6  # numbers of an array
_ZERO_ALLOWED = ("factor", "moment", "fraction", "degree_variance", "frailty", "effect")


def parameter(kind: str = "positive", default: Any = None, *, shape: int | tuple[int, ...] = ()) -> Any:
    """Declare a slot of a `Law` or an `Intensity`.

    `kind` is "time" (a duration), "width" (a duration's spread), "rate" (per unit of time), "log_time",
    "shape" (a pure number near 1), "fraction" (0 to 1), "positive" or "real".

    Args:
        kind: What the number measures, which tells the search how it scales with the unit of time.
        default: The slot's value if none is given. None leaves it to be estimated.
        shape: For a slot that holds an array. A prior then applies to each element, and each has a row in a summary.

    Returns:
        A field, to be assigned in the body of the class.

    Examples:
        >>> class Rayleigh(dsa.Law):
        ...     scale: dsa.Slot = dsa.parameter("time")
        ...
        ...     def log_survival(self, t):
        ...         return -((t / self.scale) ** 2)
        >>> print(f"{Rayleigh(2.0).survival(2.0):.3f}")
        0.368
    """
    choice("kind of parameter", kind, KINDS)
    lengths = shape if isinstance(shape, tuple | list) else [shape]
    metadata = {"kind": kind, "shape": tuple(whole_number("Each length of a shape", each, 1) for each in lengths)}
    if np.ndim(default):  # a dataclass takes no array as a plain default
        return eqx.field(default_factory=lambda: default, converter=_as_slot, metadata=metadata)
    return eqx.field(default=default, converter=_as_slot, metadata=metadata)


def parameter_with(field: str, kind: str) -> Any:
    """Declare a slot that exists only while another field is given."""
    return eqx.field(default=None, converter=_as_slot, metadata={"kind": kind, "only_with": field})


def parameter_without(field: str, kind: str) -> Any:
    """Declare a slot that exists only while another field is left out."""
    return eqx.field(default=None, converter=_as_slot, metadata={"kind": kind, "only_without": field})


def named_parameters(kind: str) -> Any:
    """Declare a dictionary of slots. A list of names stands for empty ones."""
    return eqx.field(default=None, converter=as_named_slots, metadata={"kind": kind, "named": True})


def as_named_slots(given: Any) -> ByName[SlotValue] | None:
    if isinstance(given, str | list | tuple):
        given = dict.fromkeys([given] if isinstance(given, str) else given)
    if given is not None and not hasattr(given, "items"):
        raise InputError(f'Expected slots by name, such as {{"schools": None}}; got {given!r}.')
    return None if given is None else ByName((str(name), _as_slot(each)) for name, each in given.items()) or None


def _as_slot(value: SlotValue) -> SlotValue:
    # Whole numbers become floats, or `grad` would refuse the model.
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, list | tuple | np.ndarray):
        with contextlib.suppress(ValueError, TypeError):  # ragged or traced, which `check_value` then says
            return np.array(value, dtype=float) if np.asarray(value).dtype.kind in "iuf" else value
    return _simplest(value) if is_prior(value) else value


def _simplest(prior: Any) -> Any:
    """The same prior, in a form whose bounds are finite. numpyro cannot map an interval with an infinite end."""
    import numpyro.distributions as dist

    if prior.batch_shape or prior.event_shape:
        return prior
    if isinstance(
        prior, dist.TwoSidedTruncatedDistribution | dist.LeftTruncatedDistribution | dist.RightTruncatedDistribution
    ):
        ends = {name: end for name, end in zip(("low", "high"), support(prior), strict=True) if np.isfinite(end)}
        is_simplest = len(ends) == 1 + isinstance(prior, dist.TwoSidedTruncatedDistribution)
        return prior if is_simplest else dist.TruncatedDistribution(prior.base_dist, **ends)
    return flat_prior(*support(prior)) if is_improper(prior) and not prior.support.is_discrete else prior


def flat_prior(low: float = -np.inf, high: float = np.inf) -> Any:
    """Improper unless both ends are finite."""
    import numpyro.distributions as dist

    if np.isfinite(low) and np.isfinite(high):
        return dist.Uniform(low, high)
    limits: Any = dist.constraints.real
    if np.isfinite(low) or np.isfinite(high):
        limits = dist.constraints.greater_than(low) if np.isfinite(low) else dist.constraints.less_than(high)
    return dist.ImproperUniform(limits, (), ())


def is_improper(prior: Any) -> bool:
    return type(prior).__name__ == "ImproperUniform"


def is_prior(value: SlotValue) -> bool:
    # By its behaviour, so that numpyro is imported only by those who use it.
    return hasattr(value, "log_prob") and hasattr(value, "support")


class Entry(NamedTuple):
    name: str
    kind: str
    value: SlotValue
    shape: tuple[int, ...] = ()

    @property
    def is_free(self) -> bool:
        return self.value is None or is_prior(self.value) or isinstance(self.value, Varying)


class Slotted(eqx.Module):
    """An immutable pytree whose fields are slots, other such parts, or tuples or dictionaries of them."""

    def __check_init__(self) -> None:
        for entry in _own_slots(self):
            check_value(f"{type(self).__name__}'s {entry.name}", entry.kind, entry.value, entry.shape)

    def __repr__(self) -> str:
        shown = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.repr}
        inside = ", ".join(f"{name}={describe(value)}" for name, value in shown.items() if not _is_absent(value))
        return f"{type(self).__name__}({inside})"


def part(default: Any = None, converter: Any = None) -> Any:
    """Declare a field that holds other parts and is no slot itself."""
    return eqx.field(default=default, converter=converter, metadata={"kind": None})


def _is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def describe(value: SlotValue) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if is_prior(value):
        arguments = ", ".join(f"{float(leaf):.4g}" for leaf in prior_arguments(value).values())
        return f"{prior_family(value)}({arguments})"
    if isinstance(value, np.ndarray) and (value.size > _MOST_SHOWN or value.ndim > 1):
        return f"<{value.size} numbers>"
    if isinstance(value, ByName):
        return f"{{{', '.join(f'{name!r}: {describe(each)}' for name, each in value.items())}}}"
    return repr(value)


def prior_family(prior: Any) -> str:
    name = type(prior).__name__
    return f"Truncated{type(prior.base_dist).__name__}" if "TruncatedDistribution" in name else name


def prior_arguments(prior: Any) -> dict[str, Any]:
    """A distribution's scalar arguments, in the order of its constructor."""
    import inspect

    if is_improper(prior):
        return dict(zip(("low", "high"), support(prior), strict=True))
    found = prior_arguments(prior.base_dist) if "TruncatedDistribution" in type(prior).__name__ else {}
    for name in inspect.signature(type(prior).__init__).parameters:
        if name in prior.arg_constraints and np.ndim(getattr(prior, name, ())) == 0:
            found[name] = getattr(prior, name)
    return found


def _own_slots(holder: Any) -> Iterator[Entry]:
    for field in dataclasses.fields(holder):
        kind = field.metadata.get("kind", "positive")
        value = getattr(holder, field.name)
        if "only_with" in field.metadata and getattr(holder, field.metadata["only_with"]) is None:
            continue
        if "only_without" in field.metadata and getattr(holder, field.metadata["only_without"]) is not None:
            continue
        if field.metadata.get("named"):
            yield from (Entry(f"{field.name}.{name}", kind, each) for name, each in (value or {}).items())
        elif kind is not None and not field.metadata.get("static") and not isinstance(value, Slotted):
            yield Entry(field.name, kind, value, field.metadata.get("shape", ()))


def _parts(holder: Any) -> Iterator[tuple[str, Any]]:
    for field in dataclasses.fields(holder):
        value = getattr(holder, field.name)
        if isinstance(value, Slotted):
            yield field.name, value
        elif isinstance(value, tuple | dict):
            members = value.items() if isinstance(value, dict) else enumerate(value)
            yield from ((f"{field.name}.{key}", each) for key, each in members if isinstance(each, Slotted))


def parts_within(value: Any) -> list[Slotted]:
    """A part of a model, and every part that it holds. Anything else holds none."""
    if not isinstance(value, Slotted):
        return []
    return [value, *(each for _, child in _parts(value) for each in parts_within(child))]


def whole_slots(model: Any) -> list[Entry]:
    """Every slot of a model, under its dotted name."""
    found = list(_own_slots(model))
    for prefix, child in _parts(model):
        found += [entry._replace(name=f"{prefix}.{entry.name}") for entry in whole_slots(child)]
    return found


def slots(model: Any) -> list[Entry]:
    """The same with an entry for each element of an array, which is numbered row by row."""
    return [each for entry in whole_slots(model) for each in (_elements(entry) if entry.shape else [entry])]


def _elements(entry: Entry) -> list[Entry]:
    size = math.prod(entry.shape)
    values = [entry.value] * size
    if not entry.is_free:
        flat = entry.value.reshape(*entry.value.shape[: -len(entry.shape)], size)
        values = [flat[..., at][()] for at in range(size)]
    return [Entry(f"{entry.name}.{at}", entry.kind, value) for at, value in enumerate(values)]


def _gathered(model: Any, values: Mapping[str, SlotValue]) -> dict[str, SlotValue]:
    """With the elements of each array put together."""
    gathered = dict(values)
    for entry in whole_slots(model):
        if entry.shape and f"{entry.name}.0" in values:
            elements = [gathered.pop(f"{entry.name}.{at}") for at in range(math.prod(entry.shape))]
            if elements[0] is None or is_prior(elements[0]):
                gathered[entry.name] = elements[0]
                continue
            xp: Any = jnp if any(isinstance(each, jax.Array) for each in elements) else np
            gathered[entry.name] = xp.stack(elements, -1).reshape(*np.shape(elements[0]), *entry.shape)
    return gathered


def follow(holder: Any, name: str) -> Any:
    """The slot or the part with this dotted name."""
    steps = name.split(".")
    for at, step in enumerate(steps):
        if isinstance(holder, ByName):  # of slots, whose names may hold a dot
            return holder[".".join(steps[at:])]
        if isinstance(holder, dict):
            holder = holder[step]
        else:
            holder = holder[int(step)] if step.isdigit() else getattr(holder, step)
    return holder


def fill(model: M, values: Mapping[str, SlotValue]) -> M:
    """A copy of the model with the named slots replaced, unchecked."""
    if not values:
        return model
    values = _gathered(model, values)
    return eqx.tree_at(
        lambda root: [follow(root, name) for name in values],
        model,
        list(values.values()),
        is_leaf=lambda leaf: leaf is None or is_prior(leaf),
    )


def assign(model: M, values: Mapping[str, SlotValue]) -> M:
    """`fill`, for names and values that a user gave."""
    entries = {entry.name: entry for entry in whole_slots(model)}
    for name, value in values.items():
        if name not in entries:
            raise unknown("parameter", name, entries)
        check_value(name, entries[name].kind, value, entries[name].shape)
    return fill(model, {name: _as_slot(value) for name, value in values.items()})


def check_value(name: str, kind: str, value: SlotValue, shape: tuple[int, ...] = ()) -> None:
    if value is None:
        return
    if is_prior(value):
        _check_prior(name, kind, value)
        return
    if isinstance(value, Varying):
        if shape:
            raise InputError(f"{name} holds an array, and only single numbers can be Varying. Let all share it.")
        for member, own in (value.slots or {}).items():
            check_value(f"{name} for {member}", kind, own)
        return
    if shape and getattr(value, "shape", ())[-len(shape) :] != shape:
        given = f"has the shape {value.shape}" if hasattr(value, "shape") else f"is {value!r}"
        raise InputError(
            f"{name} holds an array of shape {shape}, and this one {given}. Give such an array, one prior for all its "
            "elements, or leave it out to estimate it."
        )
    if isinstance(value, jax.core.Tracer):
        return
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise InputError(
            f"{name} is {value!r}. Give a number to fix it, a numpyro distribution as its prior, "
            "or leave it out to estimate it."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name} is {value}, and must be finite. Leave it out to estimate it.")
    if kind == "fraction" and (array > 1).any():
        raise InputError(f"{name} is {value}, and must lie between 0 and 1.")
    if kind not in _SIGNED and ((array < 0) if kind in _ZERO_ALLOWED else (array <= 0)).any():
        need = "zero or more" if kind in _ZERO_ALLOWED else "positive"
        raise InputError(f"{name} is {value}, and must be {need}.")


def is_allowed(entry: Entry) -> Array:
    """What `check_value` asks of a number, for one that is traced."""
    value = jnp.asarray(entry.value)
    is_high_enough = (value >= 0 if entry.kind in _ZERO_ALLOWED else value > 0) | (entry.kind in _SIGNED)
    return (jnp.isfinite(value) & is_high_enough & ((value <= 1) | (entry.kind != "fraction"))).all()


def support(prior: Any) -> tuple[float, float]:
    limits = getattr(prior.support, "base_constraint", prior.support)
    return float(getattr(limits, "lower_bound", -np.inf)), float(getattr(limits, "upper_bound", np.inf))


def _check_prior(name: str, kind: str, prior: Any) -> None:
    if prior.batch_shape or prior.event_shape or prior.support.is_discrete:
        raise InputError(f"The prior of {name} must be a continuous distribution of one number.")
    lower, upper = support(prior)
    if not lower < upper:
        raise InputError(f"The prior of {name} has no room: its lower bound is not below its upper bound.")
    if not is_improper(prior) and not np.isfinite(list(prior_arguments(prior).values())).all():
        raise InputError(
            f"The prior of {name}, {describe(prior)}, has no density. Give it finite arguments, "
            "or use ImproperUniform for a flat prior without an end."
        )
    if lower < 0 and kind not in _SIGNED:
        is_transformed = prior_family(prior) == "TransformedDistribution"
        remedy = "Use LogNormal, Gamma, Uniform or TruncatedNormal with low=0."
        remedy += " If its values are all positive, give its transform their domain=." if is_transformed else ""
        raise InputError(f"The prior of {name}, {describe(prior)}, allows negative values. {remedy}")


def require_known(model: Any, purpose: str, under: tuple[str, ...] = ("",)) -> None:
    """Refuse a model that still has a slot to estimate, among those whose names start with `under`."""
    missing = [entry.name for entry in whole_slots(model) if entry.is_free and entry.name.startswith(under)]
    if missing:
        raise InputError(
            f"To {purpose}, every parameter needs a number, and these have none: {', '.join(missing)}. "
            "Give them values, or estimate them first and use the fitted model."
        )
