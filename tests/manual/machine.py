"""A mock of a fresh Debian machine: a root in memory, with this machine's programs in it read-only.

Only for use as root in private namespaces, whose end takes all of it away.
"""

import fcntl
import functools
import http.server
import os
import re
import shutil
import socket
import struct
import subprocess
import sys
import threading
from pathlib import Path

REPOSITORY = Path(__file__).parents[2]
MOCKS = Path(__file__).with_name("mocks")
PATH = "/mocks:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
OWNER = "householder"


def run(*command):
    subprocess.run([*map(str, command)], check=True)


def blocks(page, heading):
    """The fenced blocks of one section of a page, as (language, text)."""
    section = (REPOSITORY / "docs" / "household" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return [block for block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", section) if block[0]]


def serve_site(folder):
    """A mock of the site: a feed of synthetic videos."""
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
    url, items = f"http://127.0.0.1:{server.server_port}", ""
    for number in range(30):
        (folder / f"{number}.mp4").write_bytes(bytes(1000))
        enclosure = f'<enclosure url="{url}/{number}.mp4" type="video/mp4" length="1000"/>'
        items += f"<item><guid>{number}</guid><title>Film {number}</title>{enclosure}</item>"
    (folder / "feed.xml").write_text(f'<rss version="2.0"><channel><title>Films</title>{items}</channel></rss>')
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"{url}/feed.xml"


def prepare_namespaces(folder):
    """Returns the manual's example of a site, with the address of its mock."""
    assert os.getpid() == 1, "this mounts and makes users: run it only in namespaces of its own"
    os.umask(0o022)
    with socket.socket() as handle:  # SIOCSIFFLAGS: a new network namespace has its loopback down
        fcntl.ioctl(handle, 0x8914, struct.pack("16sH22x", b"lo", 0x41))
    run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", folder)
    return dict.fromkeys(("https://a-peertube.example", "https://videos.example.org"), serve_site(folder / "site"))


class Machine:
    def __init__(self, root, words):
        """`words` maps the manual's examples to what this machine's owner would type for them."""
        self.root, self.words, self.home = root, words, root / "home" / OWNER
        root.mkdir()
        run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", root)
        self._lay_out_system()
        shutil.copytree(MOCKS, root / "mocks")
        (root / "mocks" / "python").write_text(
            f'#!/bin/sh\nPYTHONPATH="{REPOSITORY}" exec "{sys.executable}" -P "$@"\n'
        )
        (root / "mocks" / "python").chmod(0o755)
        (root / "mocks" / "packages.pth").write_text("".join(f"{folder}\n" for folder in sys.path))
        Path(shutil.copy(shutil.which("setpriv"), root / "mocks" / "become")).chmod(0o4755)
        for folder in "systemd", "cp_coordinator/mosquitto":
            shutil.copytree(REPOSITORY / folder, self.home / "edged" / folder)
        run(
            "chroot",
            root,
            "sh",
            "-ec",
            f"useradd -MU {OWNER}; chown -R {OWNER}: /home/{OWNER}; chmod 700 /home/{OWNER}",
        )

    def _lay_out_system(self):
        root = self.root
        for name in "tmp", "run/systemd/system", "opt", "mnt", "var/lib", "var/log", "etc/systemd/system":
            (root / name).mkdir(parents=True)
        (root / "tmp").chmod(0o1777)
        for name in "passwd", "group":  # without this machine's own people and services
            lines = Path("/etc", name).read_text().splitlines(keepends=True)
            (root / "etc" / name).write_text("".join(line for line in lines if re.match("(root|mosquitto):", line)))
        (root / "etc" / "ssl").mkdir()
        for name in "alternatives", "ld.so.cache", "ssl/openssl.cnf":
            run("cp", "-a", f"/etc/{name}", root / "etc" / name)
        (root / "etc" / "hosts").write_text("127.0.0.1 localhost broker.example.org\n")
        (root / "etc" / "machine-id").touch()
        for name in "bin", "sbin", "lib", "lib64":
            (root / name).symlink_to(f"usr/{name}")
        for name in "dev", "proc":
            (root / name).mkdir()
            run("mount", "--rbind", f"/{name}", root / name)
        # Python may live in a closed home. Here the folders above it are new, and open.
        places = {"/usr", sys.base_prefix, sys.prefix, REPOSITORY, *filter(None, sys.path)}
        bound = []
        for place in sorted(Path(place) for place in places if Path(place).is_dir()):
            if not any(place.is_relative_to(other) for other in bound):
                (root / place.relative_to("/")).mkdir(parents=True, exist_ok=True)
                run("mount", "--bind", "-o", "ro", place, root / place.relative_to("/"))
                bound.append(place)
        run("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", root / "usr/local/bin")
        for program in Path("/usr/local/bin").glob("python3*"):
            run("cp", "-a", program, root / "usr/local/bin")

    def shell(self, script, *, check=True):
        """Run it as the owner would in a terminal, and return what it printed."""
        for example, word in self.words.items():
            script = script.replace(example, word)
        owner = ["setpriv", "--reuid", OWNER, "--regid", OWNER, "--init-groups"]
        environment = {"PATH": PATH, "HOME": f"/home/{OWNER}", "USER": OWNER}
        result = subprocess.run(
            ["chroot", self.root, *owner, "bash", "-euo", "pipefail", "-c", f"cd; {script}"],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        assert not (check and result.returncode), f"{script}\n{result.stdout}\n{self.journal()}"
        return result.stdout

    def follow(self, steps):
        """Run each shell block, and put the settings of any other into their file as an editor would."""
        printed = ""
        for language, text in steps:
            if language == "sh":
                printed += self.shell(text)
            else:
                self.edit("edged.toml" if language == "toml" else "cp-coordinator.env", text)
        return printed

    def edit(self, name, settings):
        file = self.root / "etc" / "edged" / name
        for example, word in self.words.items():
            settings = settings.replace(example, word)
        table = 0  # where it begins in the file
        for line in settings.splitlines():
            text = file.read_text()
            if re.fullmatch(r"\[\w+\]", line):
                table = text.index(f"\n{line}\n")
            elif key := re.match(r"\w+ ?=", line):
                edited, found = re.subn(rf"(?m)^(# ?)?{key[0]}.*$", line, text[table:], count=1)
                assert found, f"{name} has no line for {line}"
                file.write_text(text[:table] + edited)

    def send(self, other, *names):
        for name in names:
            self.shell(f"test -r {name}")
            shutil.copyfile(self.home / name, other.home / name)

    def read(self, path):
        return (self.root / path.lstrip("/")).read_text()

    def journal(self):
        return "".join(log.read_text() for log in sorted((self.root / "var" / "log").glob("**/*.log")))
