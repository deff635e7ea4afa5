"""Imports point down the layers, never up, and only ros/ touches ROS."""

import ast

import ddf_fusion
from support.commands import ROOT

LAYERS = [
    {"__main__"},
    {"cli"},
    {"ros"},
    {"reporting"},
    {"evaluation"},
    {"simulation", "recordings"},
    {"interfaces"},
    {"scenario"},
    {"fusion"},
    {"tracking"},
    {"models"},
    {"graph"},
    {"files", "numbers", "resources", "startup", "text_files", "threads"},
    {"errors", "__init__", "__version__"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports():
    """Yield each file, its layer, and the parts of each name that it imports."""
    for file in (ROOT / "ddf_fusion").rglob("*.py"):
        layer = file.relative_to(ROOT / "ddf_fusion").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())) if layer != "msg" else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((file, layer, (prefix + a.name).split(".")) for a in node.names)


def test_imports_point_down():
    ours = [(f, layer, p[1]) for f, layer, p in imports() if p[0] == "ddf_fusion" and p[1] != "msg"]
    assert len(ours) > 100
    assert [row for row in ours if row[1] != row[2] and DEPTH[row[2]] <= DEPTH[row[1]]] == []


def test_only_the_ros_layer_imports_ros():
    def is_ros(parts):
        return parts[0] in ("rclpy", "launch", "launch_ros") or parts[1:2] in (["msg"], ["srv"])

    assert {layer for _, layer, parts in imports() if is_ros(parts)} == {"ros"}


def test_every_public_name_resolves():
    assert [getattr(ddf_fusion, name).__name__ for name in ddf_fusion.__all__] == ddf_fusion.__all__
