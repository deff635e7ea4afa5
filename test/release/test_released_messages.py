"""A changed field breaks every subscriber and every bag, so new needs get new message types."""

import pytest

from release.frozen import FORMAT1
from support.commands import ROOT


def declarations(file):
    lines = (line.partition("#")[0].split() for line in file.read_text().splitlines())
    return [" ".join(words) for words in lines if words]


@pytest.mark.parametrize(
    "name", ["Estimate", "Factor", "Measurements", "Reading", "SubGraph", "Truth"]
)
def test_a_message_keeps_its_fields_their_types_and_their_order(name):
    file = f"msg/{name}.msg"
    assert declarations(ROOT / file) == declarations(FORMAT1 / file)
