"""Find the readings of a failing sensor, before they reach a model."""
