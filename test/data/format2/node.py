"""A robot node of commit 2a237d8.

The arguments are the folder into which that commit was extracted, the installed package's folder,
and then the node's own. Only the built messages come from the installed package.
"""

import sys
from pathlib import Path

release, installed, *arguments = sys.argv[1:]
sys.path.insert(0, release)

import ddf_fusion

ddf_fusion.__path__.append(installed)

from ddf_fusion.ros import main

assert Path(release).resolve() in Path(main.__file__).resolve().parents
sys.exit(main.main("robot_node", arguments))
