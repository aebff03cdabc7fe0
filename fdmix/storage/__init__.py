"""Save results, and load them again. docs/saving.md describes the format."""
