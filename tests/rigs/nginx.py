"""One nginx worker on a loopback port, with all its files in a folder."""

import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edged.errors import UserError

_CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
events {{ worker_connections 1024; }}
http {{
    types {{ video/mp4 mp4 m4s; video/mp2t ts; text/vtt vtt; application/x-mpegurl m3u8; application/dash+xml mpd; }}
    log_format paths '$uri';
    access_log off;
    sendfile on;
    tcp_nopush on;
    keepalive_requests 1000000;
    {temporary}
    {http}
    server {{ listen 127.0.0.1:{port}; {server} }}
}}
"""


def program(name: str) -> str:
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        raise UserError(f"{name} is not installed")
    return path


@contextmanager
def running_nginx(folder: Path, server: str, http: str = "") -> Iterator[str]:
    """Yield its URL. `server` and `http` are directives, whose relative paths start at `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    temporary = " ".join(f"{kind}_temp_path temp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    user = "user root;" if os.geteuid() == 0 else ""
    (folder / "nginx.conf").write_text(user + _CONFIG.format(port=port, server=server, http=http, temporary=temporary))
    with subprocess.Popen([program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "error.log"]) as process:
        try:
            while not _listens(port):
                if process.poll() is not None:
                    raise UserError(f"nginx ended: {(folder / 'error.log').read_text()}")
                time.sleep(0.02)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
