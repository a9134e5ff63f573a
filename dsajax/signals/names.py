"""The streams that follow from the epidemic model's own laws, and so need no `Signal`."""

EVENTS = ("infections", "recoveries")  # which may be single cases' times, and whose totals are taken as given
STREAMS = (*EVENTS, "periods")
PREVALENCE = "prevalence"
IMPORTED = "imported cases"
