"""Write real bags, in each format, from plain dictionaries."""

import sqlite3
from contextlib import closing

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from nls_ros.swarm.samples import SECOND

FORMATS = ("ros1", "sqlite3", "mcap")
EPOCH_NS = 1_700_000_000 * SECOND
# Some types as the first release recorded them. Fields are separated by commas here.
_FIRST_FIELDS = {
    "Status": "std_msgs/Header header, string robot, string estimator, string state, "
    "string reason, string warning, uint32 resets, string[] following, Count[] dropped, "
    "uint64 bytes_sent, float64 cpu_s, Fault[] faults, Source[] sources",
    "Count": "string name, uint64 count",
    "Fault": "string kind, string subject, string text, string remedy",
    "Source": "string name, float32 rate, uint64 received, uint64 rejected, uint64 fused, "
    "uint64 outliers, float32 innovation, float32 nis",
    "Range": "std_msgs/Header header, string from_id, string to_id, float64 range, float64 sigma",
}
FIRST_RELEASE = {f"nls_ros/{name}": own.replace(", ", "\n") for name, own in _FIRST_FIELDS.items()}


def stamped(seconds, epoch_ns=EPOCH_NS, **fields):
    sec, nanosec = divmod(epoch_ns + round(seconds * SECOND), SECOND)
    return {"header": {"stamp": {"sec": sec, "nanosec": nanosec}}, **fields}


def xyz(*values):
    return dict(zip("xyzw", values, strict=False))


def write_bag(folder, rows, definitions=(), form="sqlite3"):
    """A row is its time of recording in s, a topic, a type, and the fields that are set."""
    base = get_typestore(Stores.ROS1_NOETIC if form == "ros1" else Stores.ROS2_HUMBLE)
    store = get_typestore(Stores.EMPTY)
    wanted = {_full(row[2]) for row in rows}
    own = {}
    for name, text in dict(definitions).items():
        own |= get_types_from_msg(text, _full(name))
    store.register(_with_parts(wanted, base.fielddefs | own))
    if form == "ros1":
        path, serialize = folder / "recording.bag", store.serialize_ros1
        writer = rosbag1.Writer(path)
    else:
        path, serialize = folder / "recording", store.serialize_cdr
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[form.upper()])
    with writer:
        topics = dict.fromkeys((topic, _full(name)) for _, topic, name, _ in rows)
        links = {key[0]: writer.add_connection(*key, typestore=store) for key in topics}
        for seconds, topic, name, fields in sorted(rows, key=lambda row: row[0]):
            raw = serialize(_message(store, _full(name), fields), _full(name))
            writer.write(links[topic], EPOCH_NS + round(seconds * SECOND), raw)
    return path


def serialized(name, fields, definitions):
    """One message, as a ROS 2 bag holds it."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    for own, text in definitions.items():
        store.register(get_types_from_msg(text, _full(own)))
    return bytes(store.serialize_cdr(_message(store, _full(name), fields), _full(name)))


def without_definitions(path):
    """Make an SQLite bag like one of Humble's, which has only the names of its types."""
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    return path


def _full(name):
    return name.replace("/", "/msg/")


def _with_parts(names, known):
    found = {}
    for name in names:
        kinds = (own[1][0] if _is_list(own) else own for _, own in known[name][1])
        parts = [own[1] for own in kinds if own[0].name == "NAME"]
        found |= {name: known[name]} | _with_parts(parts, known)
    return found


def _is_list(kind):
    return kind[0].name in ("ARRAY", "SEQUENCE")


def _message(store, name, fields):
    kinds = dict(store.fielddefs[name][1])
    assert fields.keys() <= kinds.keys()
    return store.types[name](**{key: _value(store, kinds[key], fields.get(key)) for key in kinds})


def _value(store, kind, given):
    if kind[0].name == "NAME":
        return _message(store, kind[1], given or {})
    if not _is_list(kind):
        return given or ("" if kind[1][0] == "string" else 0)
    inner, length = kind[1]
    if inner[0].name == "NAME":
        return [_value(store, inner, item) for item in given or ()]
    if inner[1][0] == "string":
        return list(given or ())
    return np.array(given or [0] * length, inner[1][0])
