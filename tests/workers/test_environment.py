"""What surrounds a job: a model's own workers, scikit-learn's settings, and how dynmpe loads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import sklearn

import dynmpe
from dynmpe.workers.parallel import Workers

NESTED = """
from dynmpe.workers.parallel import Workers

def task(shared, item):
    from joblib import Parallel, delayed
    return sum(Parallel(2)(delayed(abs)(-n) for n in range(3)))

print(max(Workers(2).map(task, None, [1, 2], "")))
"""


def python(code, **variables):
    options = {"env": os.environ | variables, "text": True, "capture_output": True, "timeout": 120}
    return subprocess.run([sys.executable, "-P", "-c", code], **options)


def test_python_exits_at_once_after_a_task_with_workers_of_its_own():
    run = python(NESTED)  # their idle workers would stay for five minutes
    assert (run.returncode, run.stdout) == (0, "3\n")


@pytest.mark.parametrize("threads", [False, True])
def test_scikit_learns_configuration_reaches_the_workers_and_leaves_them(threads):
    def outputs():
        workers = Workers(2, threads=threads, small=threads)
        return set(workers.map(lambda *_: sklearn.get_config()["transform_output"], 0, [1, 2], ""))

    with sklearn.config_context(transform_output="pandas"):
        assert outputs() == {"pandas"}
    assert outputs() == {"default"}


def test_the_package_imports_from_a_zip_and_ignores_eager_import(tmp_path):
    archive = shutil.make_archive(tmp_path / "a", "zip", Path(dynmpe.__file__).parents[1], "dynmpe")
    code = "import dynmpe; print(dynmpe.__file__, dynmpe.DataError.code)"
    run = python(code, PYTHONPATH=archive, EAGER_IMPORT="1")
    assert run.stdout.split() == [str(Path(archive, "dynmpe", "__init__.py")), "bad-data"]
