"""A file is written whole or not at all."""

import errno
import os
import signal
import stat
import subprocess
import sys

import pandas as pd
import pytest

import fermat_jax as fj
from fermat_jax.io.writing import atomic_write, write_frame

GRAPH = fj.Graph.from_edges([[k, k + 1] for k in range(9)], range(10))
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, signals and limits")


@pytest.fixture
def earlier(tmp_path):
    """A file that must come through the test as it was, and alone in its folder."""
    (path := tmp_path / "g.csv").write_text("earlier")
    yield path
    assert os.listdir(tmp_path) == ["g.csv"] and path.read_text() == "earlier"


@pytest.mark.parametrize("failure", [KeyboardInterrupt, SystemExit, ValueError])
def test_nothing_is_on_disk_while_a_file_is_rendered(earlier, failure):
    with pytest.raises(failure), atomic_write(earlier) as stream:
        stream.write(b"half")
        stream.flush()
        assert os.listdir(earlier.parent) == [earlier.name]
        raise failure


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_disk_that_is_full_at_the_last_moment(earlier, monkeypatch, call):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, call, fail)
    with pytest.raises(OSError, match="No space left") as caught:
        GRAPH.save(earlier)
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(earlier))


@on_posix
@pytest.mark.parametrize("format", ["csv", "graphml", "html"])
@pytest.mark.parametrize("name", ["g.csv", "new.csv"])
def test_a_file_that_finds_no_room_is_named(earlier, format, name):
    """A limit on the size of files fails a real write, part of the way through."""
    import resource

    path, limits = earlier.with_name(name), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError) as caught:
        resource.setrlimit(resource.RLIMIT_FSIZE, (50, limits[1]))
        try:
            GRAPH.save(path, format)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))


@on_posix
def test_sigterm_as_an_exit_while_the_temporary_file_exists(earlier, monkeypatch):
    def terminate(_):
        assert len(os.listdir(earlier.parent)) == 2
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "fsync", terminate)
    handler = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with pytest.raises(SystemExit, match="143"):
            GRAPH.save(earlier)
    finally:
        signal.signal(signal.SIGTERM, handler)


@on_posix
def test_a_link_and_a_mode_are_kept_and_a_new_file_has_the_usual_mode(tmp_path):
    (real := tmp_path / "real.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to("real.csv")
    GRAPH.save(link)
    assert link.is_symlink() and stat.S_IMODE(real.stat().st_mode) == 0o600
    assert fj.read_graph(real).n_edges == 9
    GRAPH.save(new := tmp_path / ("遺" * 83 + ".csv"))  # Nearly the longest name in bytes.
    (usual := tmp_path / "usual").touch()
    assert new.stat().st_mode == usual.stat().st_mode


@on_posix
@pytest.mark.parametrize("format", ["csv", "graphml"])
def test_a_pipe_is_written_and_not_replaced(tmp_path, format):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as end:
        GRAPH.save(pipe, format)
        GRAPH.save(file := tmp_path / "file", format)
        assert end.read() == file.read_bytes() and pipe.is_fifo()


@on_posix
@pytest.mark.slow
def test_standard_output_that_goes_to_a_file_is_not_replaced(tmp_path):
    code = "import fermat_jax as fj; fj.Graph.from_edges([[0, 1]], 'ab').save('/dev/stdout')"
    with (tmp_path / "out").open("w+") as out:
        subprocess.run([sys.executable, "-c", code], stdout=out, check=True)
        assert out.read().splitlines()[1].startswith("a,b,")


@pytest.mark.parametrize("place", ["header", "index", "category"])
def test_a_carriage_return_anywhere_in_a_table(tmp_path, place):
    texts = {"header": "h", "index": "i", "category": "c"} | {place: "a\rb"}
    columns = {texts["header"]: [1.5], "kind": pd.Categorical([texts["category"]])}
    with atomic_write(path := tmp_path / "table.csv") as stream:
        write_frame(pd.DataFrame(columns, [texts["index"]]), stream, index=True)
    row = {texts["header"]: 1.5, "kind": texts["category"]}
    assert pd.read_csv(path, index_col=0).to_dict("index") == {texts["index"]: row}
