"""A tiny folder in the form of an MRCLAM recording."""

import numpy as np


def made_up_recording(folder):
    """Subject n has the barcode 100 + n. Each robot starts at (n, 0), and drives north."""
    files = {
        "Barcodes.dat": [(n, 100 + n) for n in range(1, 21)],
        "Landmark_Groundtruth.dat": [(n, n, 3, 0, 0) for n in range(6, 21)],
    }
    for n in range(1, 6):
        files[f"Robot{n}_Groundtruth.dat"] = [(1e9 + t / 2, n, t / 2, np.pi / 2) for t in range(5)]
        files[f"Robot{n}_Odometry.dat"] = [(1e9 + t, 1, 0) for t in range(3)]
        files[f"Robot{n}_Measurement.dat"] = []
    files["Robot1_Measurement.dat"] = [(1e9 + 1, 104, 2, 0.5), (1e9 + 1, 77, 2, 0)]
    for name, rows in files.items():
        (folder / name).write_text(
            "# A heading\n" + "".join(" \t".join(map(str, r)) + "\n" for r in rows)
        )
    return folder
