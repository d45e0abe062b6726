import io
import sys
import threading

import pytest

from dynmpe.workers.parallel import Workers


class Broken(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("progress", [None, True])
@pytest.mark.parametrize(
    ("name", "stream", "n_jobs"),
    [("stderr", None, 7), ("stdout", None, 7), ("stderr", closed(), 7), ("stderr", Broken(), 1)],
)
def test_a_job_needs_no_streams_and_blocks_no_later_one(
    monkeypatch, name, stream, n_jobs, progress
):
    with monkeypatch.context() as patch:
        patch.setattr(sys, name, stream)
        assert list(Workers(n_jobs, progress=progress).map(max, 1, range(3), "")) == [1, 1, 2]
    found = []
    job = Workers(progress=True).map(max, 1, [2], "")
    later = threading.Thread(target=found.extend, args=(job,), daemon=True)
    later.start()
    later.join(60)
    assert found == [2]


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (None, False), (False, False)])
def test_away_from_a_terminal_the_bar_shows_only_on_request(capsys, progress, shown):
    list(Workers(progress=progress).map(max, 1, [2], "Counting"))
    assert ("Counting" in capsys.readouterr().err) == shown
