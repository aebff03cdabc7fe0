"""A network in one file, with a group for each detector's model; or in a folder."""

from __future__ import annotations

from pathlib import Path

from fdmix.data.fitted import state_of
from fdmix.display import text
from fdmix.errors import DataWarning, NoSuchFile, listing, warn
from fdmix.network.model import Network
from fdmix.network.state import warn_about
from fdmix.network.store import DetectorRecord, KeptModel, PackedModel, Store
from fdmix.storage.kinds import KINDS, Kind, read_object, write_object
from fdmix.storage.packed import pack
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


def write_folder(folder: Path, network: Network) -> None:
    """Store a network's models. Detectors that are there already, and not in it, stay."""
    store, state = Store.create(folder), state_of(network)
    with store.locked():
        current, newer, lost = store.records()[0], {}, {}
        for position, (name, entry) in enumerate(state.entries.items()):
            record, facts = current.get(name), state.facts(name)
            if isinstance(entry, KeptModel) and record == entry.record:
                continue
            if isinstance(entry, KeptModel) and entry.store == store and record and record.file:
                newer[name] = "Another run has stored a model since this network was opened."
                continue
            if record and (last := record.facts.get("last")) and last > facts.get("last", last):
                lost[name] = f"The folder had curves up to {text.label(last)}."
            packed = entry.read() if isinstance(entry, KeptModel) else PackedModel(pack(entry))
            store.put_record(name, DetectorRecord(position, facts, store.put_model(name, packed)))
        for position, (name, reason) in enumerate(state.failures.items(), len(state.entries)):
            if name in current and current[name].file:
                newer[name] = "This network has none."
            else:
                store.put_record(name, DetectorRecord(position, failure=reason))
    warn_about(newer, "kept the folder's own model", DataWarning)
    warn_about(lost, "went back to an earlier model", DataWarning)


def read_folder(folder: Path) -> Network:
    store = Store(folder.resolve())
    records, damaged = store.records()
    if not records:
        raise NoSuchFile(
            f"{folder} is a folder that holds no network; name a file, or the folder= of "
            "fit_network."
        )
    if damaged:
        warn(f"{folder} has damaged records ({listing(damaged, 3)}); fit those detectors again.")
    models = {name: KeptModel(store, record) for name, record in records.items() if record.file}
    return Network(models, {name: r.failure for name, r in records.items() if not r.file})


KINDS["Network"] = Kind(Network, write_network, read_network)
