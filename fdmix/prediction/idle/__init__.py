"""Days on which nothing happens: a shop is shut, a machine idles, or a meter is dead."""
