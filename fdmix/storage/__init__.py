"""Save results, and load them again. docs/file-format.md describes the format."""
