"""A network in one file: a group for each detector's model."""

from __future__ import annotations

from fdmix.network.result import Network
from fdmix.storage.kinds import KINDS, Kind, read_object, write_object
from fdmix.storage.plain import from_json, to_json
from fdmix.storage.tree import Group


def write_network(group: Group, network: Network) -> None:
    group.attrs["failures"] = to_json(dict(network.failures))
    for i, (name, model) in enumerate(network.models.items()):
        own = group.child(f"detector_{i}")
        own.attrs["detector"] = to_json(name)
        write_object(own, model)


def read_network(group: Group) -> Network:
    each = [group.groups[f"detector_{i}"] for i in range(len(group.groups))]
    models = {from_json(own.attrs["detector"]): read_object(own) for own in each}
    return Network(models, from_json(group.attrs["failures"]))


KINDS["Network"] = Kind(Network, write_network, read_network)
