"""What the tests of the readers share."""

import warnings
from pathlib import Path

import pytest

import coflowbench as cb

CASES = Path(__file__).parent / "formats" / "cases"


class Reader:
    """Reads content from a file in `folder`. `notices` then holds what the reading said."""

    def __init__(self, folder):
        self.folder, self.notices = folder, ""

    def __call__(self, content, name="input.csv", **options):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return self.path(self.folder / name, **options)

    def path(self, path, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            instance = cb.read(path, **options)
        self.notices = " ".join(str(warning.message).removeprefix(str(path)) for warning in caught)
        return instance

    def refusal(self, content, name="input.csv", **options):
        with pytest.raises(cb.InputError) as caught:
            self(content, name, **options)
        assert str(caught.value).startswith(str(self.folder / name))
        return str(caught.value).removeprefix(str(self.folder))


def flows(instance):
    return [(coflow.id, *flow) for coflow in instance.coflows for flow in coflow.flows]


def releases(instance):
    return [coflow.release for coflow in instance.coflows]


def weights(instance):
    return [coflow.weight for coflow in instance.coflows]
