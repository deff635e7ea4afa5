"""`python -m benchmarks.convert DATASET SOURCE OUT_FOLDER` converts a published recording."""

import argparse
from collections.abc import Callable
from pathlib import Path

from benchmarks.convert import cora, miluv, mrclam, street
from ddf_fusion.errors import InputError
from ddf_fusion.files import replacing

#: Each converter returns the text of its files by name.
CONVERTERS: dict[str, Callable[[Path], dict[str, str]]] = {
    "mrclam": mrclam.convert,
    "tiers": cora.convert_tiers,
    "plaza2": cora.convert_plaza2,
    "street": street.convert,
    "flight": miluv.convert,
}


def main() -> None:
    """Convert one recording, and print the paths of the files written."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.convert")
    parser.add_argument("dataset", choices=CONVERTERS)
    parser.add_argument(
        "source",
        type=Path,
        help="the recording's folder for mrclam and flight, obsmat.txt for street, or a .pyfg file",
    )
    parser.add_argument("out_folder", type=Path, help="where to write; it is made if missing")
    arguments = parser.parse_args()
    folder = arguments.out_folder
    try:
        files = CONVERTERS[arguments.dataset](arguments.source)
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            with replacing(folder / name) as file:
                file.write(text)
            print(folder / name)
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
    except OSError as error:
        parser.exit(2, f"error: {folder}: cannot write there: {error.strerror}\n")


if __name__ == "__main__":
    main()
