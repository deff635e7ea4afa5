"""Imports point down the layers, never up, and only ros/ touches ROS."""

import ast

import networkx as nx
import pytest

import ddf_fusion
from support.commands import ROOT

PACKAGE = ROOT / "ddf_fusion"
#: For each folder, its layers from the top down. Parts of one layer do not import each other.
LAYERS = {
    "": "__main__ > cli > ros > reporting > evaluation > simulation recordings > interfaces "
    "> scenario > fusion > tracking > models > graph "
    "> copying files numbers resources startup > errors __init__ __version__",
    "fusion": "open_team > agent > multitarget > rules > health network > filtering "
    "> initialisation integrity > linearisation > validation > types",
    "scenario": "loading agents members > builders > planning locations > scenario "
    "> topology > format",
    "interfaces": "navigation > sensors > tf wire topics",
    "ros": "main launching > team robot > starting > common dds",
    "ros/robot": "reconnector > node > sensors links team_topic outputs > stepping",
}


def imports():
    """Yield the parts of each module's name, and of each name that it imports."""
    for file in PACKAGE.rglob("*.py"):
        module = file.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text())) if module[1] != "msg" else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((module, tuple((prefix + a.name).split("."))) for a in node.names)


IMPORTS = list(imports())


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down(folder):
    prefix = ("ddf_fusion", *filter(None, folder.split("/")))
    depth = {
        name: level
        for level, layer in enumerate(LAYERS[folder].split(">"))
        for name in layer.split()
    }
    size = len(prefix)
    inside = [(a, b) for a, b in IMPORTS if a[:size] == b[:size] == prefix and b[1] != "msg"]
    crossing = [(a, b) for a, b in inside if a[size] != b[size]]
    assert len(crossing) > (5 if folder else 100)
    assert [(a, b) for a, b in crossing if depth[b[size]] <= depth[a[size]]] == []


def test_no_modules_import_each_other_in_a_cycle():
    """Imports for type checking alone count too."""
    modules = {module for module, _ in IMPORTS}
    graph = nx.DiGraph((a, b if b in modules else b[:-1]) for a, b in IMPORTS)
    assert graph.number_of_edges() > 100
    assert list(nx.simple_cycles(graph)) == []


def test_only_the_ros_layer_imports_ros():
    def is_ros(parts):
        return parts[0] in ("rclpy", "launch", "launch_ros") or parts[1:2] in (("msg",), ("srv",))

    assert {module[1] for module, parts in IMPORTS if is_ros(parts)} == {"ros"}


def test_every_public_name_resolves():
    assert [getattr(ddf_fusion, name).__name__ for name in ddf_fusion.__all__] == ddf_fusion.__all__
