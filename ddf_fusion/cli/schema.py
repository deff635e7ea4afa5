"""Print the JSON Schema of scenarios, by which an editor completes and checks them."""

import json
from argparse import ArgumentParser, Namespace

from ddf_fusion.scenario.format.editor_schema import editor_schema


def configure(parser: ArgumentParser) -> None:
    """The command has no options."""


def run(options: Namespace) -> None:
    print(json.dumps(editor_schema(), indent=2))
