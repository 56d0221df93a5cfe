"""What the tests of the readers share."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

from gridpipe.errors import InputError

ROOT = Path(__file__).parents[2]
SAMPLES = Path(__file__).parent / "samples"
GRID = ROOT / "examples/tutorial/grid.m"
PIPELINES = ROOT / "examples/tutorial/pipelines.m"
PUBLIC = ROOT.parent / "shared/data"

needs_public_data = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the public data sets are not in ../shared/data"
)


def edited(source, folder, *replacements):
    """A copy of a sample, with each `(old, new)` replaced once."""
    text = source.read_text(encoding="utf-8")
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new, 1)
    return written(folder / source.name, text)


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def problems(read, *args, **keywords):
    with pytest.raises(InputError) as caught:
        read(*args, **keywords)
    return caught.value.problems


def noticed(case, words):
    return any(words in notice for notice in case.notices)


def assert_same(actual, expected, rtol=0.0):
    """Two cases hold the same data. Their notices may differ."""
    for field in dataclasses.fields(expected):
        ours, theirs = getattr(actual, field.name), getattr(expected, field.name)
        if dataclasses.is_dataclass(theirs):
            assert_same(ours, theirs, rtol)
        elif isinstance(theirs, tuple):
            assert field.name == "notices" or ours == theirs, field.name
        else:
            assert np.shape(ours) == np.shape(theirs), field.name
            np.testing.assert_allclose(ours, theirs, rtol=rtol, err_msg=field.name)
