"""The rules for Windows are plain functions, so they are tested on any system."""

import shlex

import pytest

from coflowbench.algorithms.programs.command import executable_names, split_command
from coflowbench.algorithms.programs.process import ProcessRow, descendants_in


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (r".\build\mine.exe {instance}", [r".\build\mine.exe", "{instance}"]),
        (r'"C:\Program Files\mine" --in="D:\a b\" x', [r"C:\Program Files\mine", "--in=D:\\a b\\", "x"]),
        (r"\\server\share\mine #1", [r"\\server\share\mine", "#1"]),
    ],
)
def test_backslashes_are_kept(command, words):
    assert split_command(command, windows=True) == words


def test_elsewhere_a_command_is_split_as_a_shell_does():
    command = r"""./a\ b "c\"d" 'e\f' #g"""
    assert split_command(command, windows=False) == shlex.split(command) == ["./a b", 'c"d', r"e\f", "#g"]


def test_a_program_is_found_without_its_suffix():
    assert executable_names(r"build\mine", ".COM;.EXE;") == [r"build\mine.com", r"build\mine.exe"]
    assert executable_names("mine.v2", ".EXE") == ["mine.v2.exe"]
    assert executable_names("Mine.Exe", ".COM;.EXE") == ["Mine.Exe"]
    assert executable_names("mine", "") == ["mine"]


def test_children_are_found_after_the_program_has_ended():
    child, grandchild = ProcessRow(20, 10, started=101), ProcessRow(8, 20, started=102)
    of_an_earlier_10, its_child = ProcessRow(30, 10, started=50), ProcessRow(31, 30, started=103)
    table = [grandchild, its_child, child, of_an_earlier_10, ProcessRow(40, 1, started=104)]
    assert descendants_in(table, 10, started=100) == {child.pid, grandchild.pid}
