"""Many places that inform each other: `track_many(..., pooled=True)`."""
