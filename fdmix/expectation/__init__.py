"""The curve that is expected before any of it is seen. It knows no clusters."""
