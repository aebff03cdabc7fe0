"""Many detectors, each with a model of its own."""

from fdmix.network import saving as saving  # which tells `save` and `load` of networks
