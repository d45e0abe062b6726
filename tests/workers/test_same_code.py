"""Workers give the answer that this process would, whatever has happened to the user's code."""

import importlib
import os
import sys
import types
import uuid
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader

import pytest

from dynmpe.workers.modules import Snapshot
from dynmpe.workers.parallel import Workers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TASK = (
    "import os\nFACTOR = {}\ndef task(shared, item):\n    return FACTOR * item + {}, os.getpid()\n"
)


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Where a new module goes, in a folder that warm workers have not seen."""
    name = f"mine_{uuid.uuid4().hex}"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path / f"{name}.py"
    sys.modules.pop(name, None)


def run(task):
    values, pids = zip(*Workers(2).map(task, None, [1, 2, 3], ""), strict=True)
    return list(values), "here" if os.getpid() in pids else "in workers"


def test_a_module_that_is_edited_reloaded_or_changed_in_place(file):
    file.write_text(TASK.format(1, 0))
    module = importlib.import_module(file.stem)
    assert run(module.task) == ([1, 2, 3], "in workers")

    module.FACTOR = 2
    with pytest.warns(RuntimeWarning, match=r"\.FACTOR is not the same"):
        assert run(module.task) == ([2, 4, 6], "here")

    module.FACTOR = 1
    file.write_text(TASK.format(1, 100))
    with pytest.warns(RuntimeWarning, match=r"\.task is not the same"):
        assert run(module.task) == ([1, 2, 3], "here")

    file.write_text(TASK.format(10, 1000))
    importlib.reload(module)
    assert run(module.task) == ([1010, 1020, 1030], "in workers")


def test_an_edit_to_a_module_that_only_the_workers_have_imported(file):
    def task(shared, item):
        return importlib.import_module(file.stem).task(shared, item)

    file.write_text("def task(shared, item): return 1 / 0")
    with pytest.raises(ZeroDivisionError):
        run(task)
    for factor in (1, 10):
        file.write_text(TASK.format(factor, 0))
        assert run(task) == ([factor, 2 * factor, 3 * factor], "in workers")


def test_a_module_that_an_import_hook_rewrote_here_is_not_taken_for_an_edited_one(file):
    class Rewriting(SourceFileLoader):
        def get_data(self, path):
            return super().get_data(path) + b"FACTOR = 1.0\n"

    file.write_text(TASK.format(1, 0))
    loader = Rewriting(file.stem, str(file))
    module = sys.modules[file.stem] = module_from_spec(spec_from_loader(file.stem, loader))
    loader.exec_module(module)
    assert run(module.task) == ([1, 2, 3], "in workers")


def test_warm_workers_follow_the_folder_and_the_environment(tmp_path, monkeypatch):
    def task(shared, item):
        return (os.getcwd(), os.environ.get("DYNMPE_TEST_SETTING")), os.getpid()

    run(task)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DYNMPE_TEST_SETTING", "on")
    assert run(task) == ([(os.getcwd(), "on")] * 3, "in workers")
    monkeypatch.delenv("DYNMPE_TEST_SETTING")
    assert run(task) == ([(os.getcwd(), None)] * 3, "in workers")


def test_a_notebooks_class_still_sees_its_variables_after_a_round_trip():
    notebook = {"__name__": "__main__", "FACTOR": 1}
    exec("class Model:\n    def value(self): return FACTOR", notebook)
    for factor in (1, 5):
        notebook["FACTOR"] = factor
        replies = Workers(2).map(lambda m, _: (m, m.value()), notebook["Model"](), range(4), "")
        assert {(model.value(), there) for model, there in replies} == {(factor, factor)}


@pytest.mark.parametrize(
    "source",
    [
        "thing = {'depth': [X]}",
        "import numpy; thing = numpy.full(3, X)",
        "import types; thing = types.SimpleNamespace(depth=X)",
        "from sklearn.linear_model import Ridge; thing = Ridge(X)",
        "def thing(depth=X): ...",
        "thing = (lambda depth: lambda: depth)(X)",
        "class thing:\n depth = X",
        "import enum\nclass thing(enum.Enum):\n depth = X",
        "thing = [[1], [2]]; thing += [thing, thing[X - 1]]",
        "import functools\nclass thing:\n @staticmethod\n @functools.cache\n def f(): return X",
    ],
)
def test_snapshots_see_values_and_code_but_not_comments_locks_or_loggers(source):
    def snapshot(text):
        module = types.ModuleType("mine")
        opaque = "import logging, threading; log = logging.getLogger(); lock = threading.Lock()\n"
        exec(opaque + text, vars(module))
        return Snapshot.of(vars(module))

    first = snapshot(source.replace("X", "1"))
    assert first.difference(snapshot("# a remark\n" + source.replace("X", "1"))) is None
    assert first.difference(snapshot(source.replace("X", "2"))) == "thing"
