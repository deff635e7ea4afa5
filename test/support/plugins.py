"""The package of models that a manual's page describes."""

import os


def lay_out_models(folder, blocks):
    """Write it as pip would, with its scenario tank.yaml. Return an environment that finds it."""
    (folder / "my_models.py").write_text(blocks("models.md", "python")[0])
    metadata = folder / "my_models-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: my_models\nVersion: 1.0\n")
    points = blocks("models.md", "toml")[0].replace("project.entry-points.", "").replace('"', "")
    (metadata / "entry_points.txt").write_text(points)
    (folder / "tank.yaml").write_text(blocks("models.md", "yaml")[0])
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return os.environ | {"PYTHONPATH": path}
