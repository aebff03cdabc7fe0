"""Text, HTML and plots: labelled arrays in, and no object of fdmix."""
