"""Results as plain values and arrays, for saved files and checkpoints. docs/results.md gives the format."""
