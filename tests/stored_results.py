"""Opening the results that an earlier release saved."""

import json

import coflowbench as cb


def contains(new, old):
    return all(contains(new[key], old[key]) for key in old) if isinstance(old, dict) else new == old


def opened_whole(folder, objective=None):
    """The folder's results by name, each of which has every field that was saved."""
    loaded = {result.name: result for result in cb.load_results(folder, objective=objective)}
    saved = [json.loads(file.read_text())["result"] for file in folder.glob("*/result.json")]
    saved = [record for record in saved if objective is None or record["objective"] == objective]
    assert len(saved) == len(loaded) > 0
    for record in saved:
        assert contains(loaded[record["name"]].to_json(), record)
    return loaded
