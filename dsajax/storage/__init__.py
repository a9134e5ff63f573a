"""Results as plain values and arrays, for saved files and checkpoints. FORMAT.md gives the format."""
