"""Maximum likelihood: `fit`, its intervals, its warnings and its replicates. `sample` starts from the same maximum."""
