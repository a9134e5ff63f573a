"""The case fatality ratio so far: from counts with a delay (`counts`), or from a line list (`cohort`)."""
