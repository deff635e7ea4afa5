"""The forms in which bags come, whole and damaged. None of this needs ROS."""

import re
import shutil
import sqlite3
import struct
import zlib
from contextlib import closing
from itertools import product

import numpy as np
import pytest

from ddf_fusion import InputError, load_scenario
from ddf_fusion.interfaces.wire.cdr import type_store
from ddf_fusion.recordings.bags import BagReader
from ddf_fusion.recordings.bags.compression import zstd
from ddf_fusion.recordings.opening import open_recording
from support.bags import BATCH, POINT, batch, point, sightings, write_bag
from support.commands import ROOT
from support.teams import watchers

typesys = pytest.importorskip("rosbags.typesys", reason="rosbags is not installed")
SCENARIO = load_scenario(watchers(message="PointStamped", topics={"t": "seen"}))


def rows(numbers):
    return [("/a/seen", POINT, 100.5 + n, point(n, n / 7)) for n in numbers]


def expected(numbers):
    return [(100.5 + n, n / 7, 0.1) for n in numbers]


def read(path):
    with BagReader(path) as bag:
        found = [(m.received, m.message.point.x, m.message.point.z) for m in bag.messages()]
    return found, bag.warnings


def only_file(folder):
    (file,) = (file for file in folder.iterdir() if file.name != "metadata.yaml")
    return file


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("MCAP", "SQLITE3") for c in ("NONE", "FILE", "MESSAGE")]
    + [("MCAP", "STORAGE")],
)
def test_a_bag_reads_as_a_folder_or_a_file_with_or_without_metadata(storage, compression, tmp_path):
    made = write_bag(tmp_path / "bag", rows(range(5)), storage, compression)
    bag = made.rename(tmp_path / "why? 100% #1")

    def check(path):
        assert read(path) == (expected(range(5)), [])
        assert sightings(open_recording(path, SCENARIO)) == [(n, n / 7) for n in range(5)]

    for path in (bag, only_file(bag), bag / "metadata.yaml"):
        check(path)
    (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: [")
    check(bag)
    (bag / "metadata.yaml").unlink()
    check(bag)


def test_a_bag_among_other_files_has_to_be_named(tmp_path):
    bag = write_bag(tmp_path / "bag", rows([7]))
    (bag / "metadata.yaml").rename(bag / "notes.txt")
    assert sightings(open_recording(bag, SCENARIO)) == [(7, 1)]
    (bag / "bag.mcap").rename(bag / "stray.mcap")
    with pytest.raises(InputError, match="name its file"):
        open_recording(bag, SCENARIO)


def test_topics_are_listed_and_only_the_wanted_are_read(tmp_path):
    bag = write_bag(tmp_path / "bag", [*rows([1]), ("/a/m", BATCH, 1.7e9 + 0.25, batch(3, 4))])
    with BagReader(bag) as reader:
        assert reader.topics == [("/a/m", BATCH), ("/a/seen", POINT)]
        assert list(reader.messages([])) == []
        ((topic, kind, received, message),) = reader.messages(["/a/m", "/absent"])
    assert (topic, kind, message.robot) == ("/a/m", BATCH, "a")
    assert received == pytest.approx(1.7e9 + 0.25, abs=1e-6)


def record(opcode, *parts):
    body = b"".join(parts)
    return struct.pack("<BQ", opcode, len(body)) + body


def text(string):
    return struct.pack("<I", len(string)) + string.encode()


def unclosed_mcap(count, compression=None, per_chunk=4):
    """As the specification lays it out. With no `compression`, not even "", it has no chunks."""
    import lz4.frame

    records = [
        record(3, b"\1\0", text(POINT), text("ros2msg"), text("")),
        record(4, b"\1\0\1\0", text("/a/seen"), text("cdr"), bytes(4)),
    ]
    for _, _, time, data in rows(range(count)):
        records.append(record(5, struct.pack("<HIQQ", 1, 0, round(time * 1e9), 0), data))
    if compression is not None:
        pack = {"": bytes, "zstd": zstd().compress, "lz4": lz4.frame.compress}[compression]
        chunks = [b"".join(records[i : i + per_chunk]) for i in range(0, len(records), per_chunk)]
        records = [
            record(
                6,
                struct.pack("<QQQI", 0, 0, len(raw), zlib.crc32(raw)),
                text(compression),
                struct.pack("<Q", len(pack(raw))),
                pack(raw),
            )
            for raw in chunks
        ]
    return b"\x89MCAP0\r\n" + record(1, text("ros2"), text("")) + b"".join(records)


@pytest.mark.parametrize("zeros", [0, 5000], ids=["killed", "power cut"])
@pytest.mark.parametrize("compression", [None, "", "zstd", "lz4"])
def test_an_mcap_cut_anywhere_gives_its_whole_messages(compression, zeros, tmp_path):
    data, file, counts = unclosed_mcap(9, compression), tmp_path / "cut.mcap", []
    for size in [*range(1, len(data), 5), len(data)]:
        file.write_bytes(data[:size] + bytes(zeros))
        try:
            found, (warning,) = read(file)
        except InputError:
            assert not counts
            continue
        assert found == expected(range(len(found)))
        assert f"read {len(found)} message" in warning
        if not compression:
            assert len(found) == sum(row[3] in data[:size] for row in rows(range(9)))
        counts.append(len(found))
    assert counts == sorted(counts)
    assert counts[-1] == 9


@pytest.mark.parametrize("form", ["zstd", "lz4", "zstd file"])
def test_half_of_one_compressed_block_of_data_gives_its_start(form, tmp_path):
    data = unclosed_mcap(6000, None if form == "zstd file" else form, per_chunk=10_000)
    data = zstd().compress(data) if form == "zstd file" else data
    (tmp_path / "cut.mcap").write_bytes(data[: len(data) // 2])
    found, _ = read(tmp_path / "cut.mcap")
    assert len(found) > 1500
    assert found == expected(range(len(found)))


def test_a_chunk_that_fails_its_checksum_ends_the_reading(tmp_path):
    (tmp_path / "a.mcap").write_bytes(unclosed_mcap(9, "").replace(point(7, 1), point(7, 99)))
    found, (warning,) = read(tmp_path / "a.mcap")
    assert found == expected(range(6))
    assert "read 6 messages of the topics in use, which cover its first 5.0 s" in warning


def test_a_closed_mcap_with_no_index_gives_no_warning(tmp_path):
    end = record(15, bytes(4)) + record(2, bytes(20)) + b"\x89MCAP0\r\n"
    (tmp_path / "a.mcap").write_bytes(unclosed_mcap(9) + end)
    assert read(tmp_path / "a.mcap") == (expected(range(9)), [])


def test_a_db3_is_read_with_its_write_ahead_log_and_left_alone(tmp_path):
    file = only_file(write_bag(tmp_path / "bag", rows(range(3)), "SQLITE3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("DROP TABLE message_definitions")  # As before Iron.
        for _, _, time, data in rows(range(3, 6)):
            database.execute("INSERT INTO messages VALUES (NULL, 1, ?, ?)", (int(time * 1e9), data))
        killed = shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    before = {file: file.read_bytes() for file in killed.iterdir()}
    assert read(killed) == (expected(range(6)), [])
    assert {file: file.read_bytes() for file in killed.iterdir()} == before


def test_a_db3_that_was_cut_short_gives_its_start(tmp_path):
    file = only_file(write_bag(tmp_path / "bag", rows(range(2000)), "SQLITE3"))
    file.write_bytes(file.read_bytes()[:-50_000])
    found, (warning,) = read(file)
    assert 1000 < len(found) < 2000
    assert found == expected(range(len(found)))
    assert f"read {len(found)} messages" in warning


def split_bag(tmp_path, count):
    (tmp_path / "run").mkdir()
    for n in range(count):
        file = only_file(write_bag(tmp_path / f"part{n}", rows([n])))
        file.rename(tmp_path / "run" / f"run_{n}.mcap")
    return tmp_path / "run"


def test_a_split_bag_whose_recorder_died_while_compressing(tmp_path):
    bag = split_bag(tmp_path, 12)
    for n in range(11):
        packed = zstd().compress((bag / f"run_{n}.mcap").read_bytes())
        (bag / f"run_{n}.mcap.zstd").write_bytes(packed if n < 10 else packed[:20])
        if n < 10:
            (bag / f"run_{n}.mcap").unlink()
    (bag / "run_12.mcap").touch()
    assert read(bag) == (
        expected(range(12)),
        [f"{bag}/run_12.mcap: skipped this part of the bag: it is empty"],
    )


def test_parts_that_begin_with_their_number_and_end_with_a_date(tmp_path):
    bag = split_bag(tmp_path, 12)
    for n in range(12):
        (bag / f"run_{n}.mcap").rename(bag / f"{n}_run_2_2026_03_01-10_00_{n:02}.mcap")
    assert read(bag) == (expected(range(12)), [])
    (bag / "11_run_2_2026_03_01-10_00_11.mcap").rename(bag / "11_other_2026_03_01-10_00_11.mcap")
    with pytest.raises(InputError, match="several bags"):
        read(bag)


@pytest.mark.parametrize("version", ["0.9.23", "0.11.8", "0.12.0", "1.0"])
def test_another_version_of_rosbags_is_named(version, tmp_path, monkeypatch):
    bag = write_bag(tmp_path / "bag", rows([1]))
    declared = re.search(r"rosbags[>~=]\S+", (ROOT / "setup.cfg").read_text())[0]
    monkeypatch.setattr("importlib.metadata.version", lambda _: version)
    type_store.cache_clear()
    with pytest.raises(InputError, match=f"{version} is installed; run `pip install '{declared}'`"):
        read(bag)


def test_a_missing_part_is_named(tmp_path):
    bag = split_bag(tmp_path, 4)
    (bag / "run_1.mcap").unlink()
    lacks = f"{bag}: this split bag lacks"
    assert read(bag) == (expected([0, 2, 3]), [f"{lacks} the part after run_0.mcap"])
    listed = ", ".join(f"run/run_{n}.mcap" for n in range(3))
    metadata = f"rosbag2_bagfile_information: {{relative_file_paths: [{listed}]}}"
    (bag / "metadata.yaml").write_text(metadata)
    assert read(bag) == (expected([0, 2]), [f"{lacks} run_1.mcap"])


@pytest.mark.parametrize("other", ["run_0_recovered.mcap", "run.mcap", "run_2.db3"])
def test_several_bags_in_a_folder_are_not_mixed(other, tmp_path):
    bag = split_bag(tmp_path, 2)
    shutil.copy(bag / "run_0.mcap", bag / other)
    with pytest.raises(InputError, match=f"several bags, so name one of them: .*{other}"):
        open_recording(bag, SCENARIO)


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_a_split_ros1_bag(compression, tmp_path):
    from rosbags.rosbag1 import Writer

    types = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    for part in range(2):
        writer = Writer(tmp_path / f"run_2020-01-02-03-04-0{part}_{part}.bag")
        if compression:
            writer.set_compression(Writer.CompressionFormat[compression])
        with writer:
            connection = writer.add_connection("a/seen", POINT, typestore=types)
            for n in (2 * part, 2 * part + 1):
                data = struct.pack("<4I4s3d", 77, n, 0, 4, b"/map", n / 7, 0.1, 0.1)
                writer.write(connection, round((100.5 + n) * 1e9), data)
    assert read(tmp_path) == (expected(range(4)), [])
    assert sightings(open_recording(writer.path, SCENARIO)) == [(2, 2 / 7), (3, 3 / 7)]


def test_a_ros1_bag_ends_where_its_recorders_clock_goes_back(tmp_path):
    from rosbags.rosbag1 import Writer

    types = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
    with Writer(tmp_path / "run.bag") as writer:
        connection = writer.add_connection("a/seen", POINT, typestore=types)
        for x, n in product((1, 2), range(1, 21)):
            data = struct.pack("<4I4s3d", 77, n, 0, 4, b"/map", x, 0.1, 0.1)
            writer.write(connection, n * 10**9, data)
    found, (warning,) = read(writer.path)
    assert found == [(n, 1, 0.1) for n in range(1, 21)]
    assert "skipped 20 messages after the recorder's clock jumped back" in warning


_IDL = "module acme { module msg { struct Blip { double range; }; }; };"


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize(
    ("kind", "definition"),
    [
        ("acme/msg/Blip", "float64 range"),
        ("acme/msg/Blip", f"{'=' * 80}\nIDL: acme/msg/Blip\n{_IDL}"),
        ("sensor_msgs/msg/Range", "float64 range"),
    ],
    ids=["msg", "idl", "another distribution"],
)
def test_a_type_is_decoded_by_the_bags_definition(kind, definition, storage, tmp_path):
    from rosbags.rosbag2 import StoragePlugin, Writer

    with Writer(tmp_path / "bag", version=8, storage_plugin=StoragePlugin[storage]) as writer:
        for topic, name, fields in (("/x", kind, definition), ("/y", "acme/msg/Odd", "Gone a")):
            connection = writer.add_connection(topic, name, msgdef=fields, rihs01="RIHS01_0")
            writer.write(connection, 1, b"\0\0\0\0" + struct.pack(">d", 2.5))
    with BagReader(tmp_path / "bag") as bag:
        assert [(m.topic, m.type, m.message.range) for m in bag.messages()] == [("/x", kind, 2.5)]
    assert "the bag has no usable definition of acme/msg/Odd" in bag.warnings[0]
    assert "acme/msg/Blip" not in type_store().fielddefs


def test_a_batch_as_rclpy_serialised_it(tmp_path):
    """Two readings with no covariance, and then 12 stray bytes."""
    data = bytes.fromhex(
        "00010000010000000065cd1d020000006100000002000000010000000065cd1d04000000657965000200000074"
        "00000002000000000000000000f03f000000000000000000000000010000000065cd1d04000000657965000200"
        "00007400000002000000000000000000004000000000000000000000000030e75f32017f000010030000"
    )
    recording = open_recording(write_bag(tmp_path / "bag", [("/a/m", BATCH, 1, data)]), SCENARIO)
    assert (sightings(recording), recording.warnings) == ([(1.5, 1), (1.5, 2)], [])


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag", "a.db3.zstd"])
@pytest.mark.parametrize(
    "start", [None, b"", b"\x89MCAP0\r\n", b"SQLite format 3\0", b"#ROSBAG V2.0\n", b"(\xb5/\xfd"]
)
def test_garbage_is_refused(name, start, tmp_path):
    noise = np.random.default_rng(0).bytes(9000)
    (tmp_path / name).write_bytes(b"" if start is None else start + noise)
    for path in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match=r"cannot read this bag: \w"):
            open_recording(path, SCENARIO)
