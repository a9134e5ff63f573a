"""Methods of inference, one package each, and what they share. docs/architecture.md gives their order."""
