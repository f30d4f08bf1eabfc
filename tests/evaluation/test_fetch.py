import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import wfdb

import ecgqt
from evaluation.common import REPOSITORY_DATA
from evaluation.fetch import main
from evaluation.holter_files import write_holter


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A site laid out as PhysioNet is, with one database of two records, on loopback."""
    files, page = tmp_path / "site/files/stdb/1.0.0", tmp_path / "site/content/stdb"
    files.mkdir(parents=True)
    (page / "1.0.0").mkdir(parents=True)
    (page / "index.html").write_text("<p>\nVersion: 1.0.0\n</p>")
    (files / "RECORDS").write_text("a\nb\n")
    (files / "ANNOTATORS").write_text("atr\tbeats\n")
    for name in "ab":
        write_holter(files / f"{name}.hea", 10, 3)
        wfdb.wrann(name, "atr", np.array([100]), ["N"], write_dir=str(files))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield ["--site", f"http://127.0.0.1:{server.server_port}", "--into", str(tmp_path)], files
        server.shutdown()


def test_a_database_arrives_whole_and_a_cut_file_is_completed(mirror, tmp_path):
    options, served = mirror
    main(["stdb", *options])
    (tmp_path / "stdb/a.dat").write_bytes((served / "a.dat").read_bytes()[:999])
    main(["stdb", *options])
    fetched = {path.name: path.read_bytes() for path in (tmp_path / "stdb").iterdir()}
    assert fetched == {path.name: path.read_bytes() for path in served.glob("?.*")}
    assert ecgqt.read(tmp_path / "stdb/b.hea").duration == 10


def test_a_file_with_several_leads_is_fetched_once(mirror, monkeypatch):
    asked = []
    monkeypatch.setattr(wfdb.io.download, "dl_pn_file", asked.append)
    main(["stdb", *mirror[0]])
    assert [file[0] for file in asked].count("a.dat") == 1


def test_a_database_that_is_not_there_gets_one_line(mirror, capsys):
    with pytest.raises(SystemExit, match="1"):
        main(["qtdb", *mirror[0]])
    assert "qtdb could not be fetched" in capsys.readouterr().err


def test_git_ignores_the_downloads(tmp_path):
    (tmp_path / ".gitignore").write_text((REPOSITORY_DATA.parent / ".gitignore").read_text())
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    asked = ["git", "check-ignore", "data/qtdb/sel100.dat", "data/README.md"]
    ignored = subprocess.run(asked, cwd=tmp_path, capture_output=True, text=True).stdout
    assert ignored.split() == ["data/qtdb/sel100.dat"]
