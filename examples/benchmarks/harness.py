"""Runs replications in parallel, and keeps each under a digest of the code that made it."""

import ast
import hashlib
import inspect
import json
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import dynmpe

ROOT = Path(__file__).resolve().parents[2]
DISCOUNT = 0.99
LIBRARIES = ["numpy", "scipy", "pandas", "scikit-learn", "dask", "doubleml", "lightgbm", "pyfixest"]
QUICK_UNITS = 300


def settings(seed):
    return {"discount": DISCOUNT, "seed": seed, "n_jobs": 1}


class Bench:
    """The runs of one table. The arguments of its functions are plain values."""

    def __init__(self, table, replications, cache, jobs, quick):
        self.replications, self.seconds = replications, 0.0
        self._jobs, self._quick = jobs, quick
        self._folder = cache / f"{table.__module__}-{digest(Path(inspect.getfile(table)))}"
        self._folder.mkdir(parents=True, exist_ok=True)

    def units(self, count):
        return min(count, QUICK_UNITS) if self._quick else count

    def once(self, function, *arguments):
        return self._results(function, [arguments])[0]

    def repeat(self, function, cases):
        """The rows that `function(seed, *case)` returns, over all cases and seeds."""
        calls = [(seed, *case) for case in cases for seed in range(self.replications)]
        return pd.DataFrame([row for rows in self._results(function, calls) for row in rows])

    def _results(self, function, calls):
        keys = [json.dumps([function.__name__, *call]).encode() for call in calls]
        paths = [self._folder / f"{hashlib.sha256(key).hexdigest()[:20]}.json" for key in keys]
        missing = [pair for pair in zip(paths, calls, strict=True) if not pair[0].exists()]
        Parallel(self._jobs)(delayed(_run)(function, *pair) for pair in missing)
        saved = [json.loads(path.read_text()) for path in paths]
        self.seconds += sum(each["seconds"] for each in saved)
        return [each["result"] for each in saved]


def _run(function, path, arguments):
    start = time.process_time()
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", dynmpe.AssumptionWarning)  # rows count them
        result = function(*arguments)
    saved = {"arguments": arguments, "result": result, "seconds": time.process_time() - start}
    draft = path.with_suffix(".part")  # an interruption must not leave half a result
    draft.write_text(json.dumps(saved, default=np.generic.item))
    draft.replace(path)


def digest(script):
    """Of dynmpe's source, the script and those that it imports, and the libraries' versions."""
    sources = [*sorted(Path(dynmpe.__file__).parent.rglob("*.py")), *sorted(_with_imports(script))]
    parts = [path.read_bytes() for path in sources] + [version(name).encode() for name in LIBRARIES]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def _with_imports(script):
    names = set()
    for node in ast.walk(ast.parse(script.read_bytes())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names.add(node.module)
    siblings = [path for name in names if (path := script.with_name(f"{name}.py")).exists()]
    return {script}.union(*map(_with_imports, siblings))
