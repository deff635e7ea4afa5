"""A changed field breaks every subscriber and every bag, so new needs get new message types."""

import pytest

from release.frozen import FORMATS
from support.commands import ROOT

FILES = [file for release in FORMATS for file in sorted(release.glob("msg/*.msg"))]


def declarations(file):
    lines = (line.partition("#")[0].split() for line in file.read_text().splitlines())
    return [" ".join(words) for words in lines if words]


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parts[-3]}-{file.stem}")
def test_a_message_keeps_its_fields_their_types_and_their_order(file):
    assert declarations(ROOT / "msg" / file.name) == declarations(file)


def test_every_released_message_is_held():
    assert [len(list(release.glob("msg/*.msg"))) for release in FORMATS] == [6, 14]
