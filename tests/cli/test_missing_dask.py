import sys


def test_without_dask_the_packages_to_install_are_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = run("study regime --scheduler tcp://127.0.0.1:1", status=2)
    assert 'pip install "dask[dataframe,distributed]"' in done.stderr
