import errno
import os
import signal
import subprocess
import sys

import pytest

from vbport.errors import OptionError
from vbport.support.files import atomic_write, check_writable

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes, links and signals are those of POSIX")


def write(path):
    with atomic_write(path) as scratch:
        scratch.write_text("new")


def in_a_process(body, path, **streams):
    start = "import os, sys, time\nfrom vbport.support.files import atomic_write\n"
    program = f"{start}with atomic_write(sys.argv[1]) as scratch:\n    scratch.write_text('new'); {body}"
    return subprocess.run([sys.executable, "-c", program, path], **streams).returncode


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_file_keeps_its_mode_and_a_link_stays_a_link(mode, tmp_path):
    (real := tmp_path / "real.csv").touch()
    real.chmod(mode)
    (link := tmp_path / "link.csv").symlink_to("real.csv")
    with atomic_write(link) as scratch:
        scratch.write_text("new")
        assert not scratch.stat().st_mode & 0o077
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == mode


def test_a_new_file_has_the_usual_mode(tmp_path):
    (usual := tmp_path / "usual").touch()
    write(tmp_path / "new")
    assert (tmp_path / "new").stat().st_mode == usual.stat().st_mode


@pytest.mark.parametrize(("leads_to", "words"), [("link", "link"), ("gone/file", "gone does not exist")])
def test_a_link_that_leads_nowhere_is_refused_early(leads_to, words, tmp_path):
    (tmp_path / "link").symlink_to(leads_to)
    with pytest.raises(OptionError, match=words):
        check_writable(tmp_path / "link")


def test_a_full_disk_is_a_message_and_the_old_file_stays(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OptionError, match="No space left on device. Free some space"):
        write(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_sigterm_leaves_the_old_file_and_no_other(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    assert in_a_process("os.kill(os.getpid(), 15); time.sleep(60)", path) == -signal.SIGTERM
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_standard_output_is_added_to_even_when_it_is_a_file(tmp_path):
    (path := tmp_path / "log").write_text("old ")
    with path.open("a") as log:
        assert in_a_process("pass", "/dev/stdout", stdout=log) == 0
    assert path.read_text() == "old new"
