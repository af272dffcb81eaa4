"""Users' algorithms, good and bad. The fixture `plugins` saves them as mine.py."""

from conftest import SMALL

S04, S20 = SMALL / "s04.csv", SMALL / "s20.csv"


PLUGINS = """\
import ctypes, os, signal, sys, time
import coflowbench as cb

def good(instance):
    return cb.first_fit(instance)

def one_round_slower(instance):
    runs = list(good(instance).runs())
    last = max(runs, key=lambda run: run.start + run.length)
    runs.remove(last)
    return cb.Schedule(instance, [*runs, last._replace(start=last.start + 1)])

def by_lp(instance, lp):
    return sorted(instance.coflows, key=lambda coflow: lp.c[coflow.id])

def shuffled(instance, rng):
    return [instance.coflows[n].id for n in rng.permutation(len(instance.coflows))]

@cb.algorithm(guarantee=1.01)
def boasts(instance):
    return reversed(instance.coflows)

def prints(instance):
    print("chatter")
    os.write(1, b"raw chatter")
    return instance.coflows

def raises(instance):
    return 1 / 0  # raises

def hangs(instance):
    while True: pass  # hangs

def hangs_deaf(instance):
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    time.sleep(1000)

def exits(instance):
    sys.exit(3)  # exits

def dies(instance):
    os._exit(7)

def crashes(instance):
    ctypes.string_at(0)

def overlaps(instance):
    return cb.Schedule(instance, [run._replace(start=99) for run in good(instance).runs()])  # overlaps

def forges(instance):  # forges
    schedule = good(instance)
    vars(schedule).update(start=schedule.start * 0 + 99, cost=1)
    return schedule

def forgets(instance):  # forgets
    return instance.coflows[1:]

def returns_none(instance):  # returns_none
    pass

def eats(instance):
    hoard = b"x" * 2**30
    time.sleep(1000)
"""


def named(*functions):
    return [word for function in functions for word in ("-a", f"mine.py:{function}")]


def line_of(function):
    return next(
        f"mine.py, line {n}" for n, line in enumerate(PLUGINS.splitlines(), 1) if line.endswith(f"# {function}")
    )
