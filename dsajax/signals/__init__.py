"""Kinds of observation, one to a file. Each holds its data class and its family of errors. None needs JAX."""

# Each kind enters `kind.KINDS` as it is defined, and a saved file may name any of them.
from dsajax.signals import counts as counts
from dsajax.signals import snapshots as snapshots
