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

CERTIFICATE = "certificate.pem"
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
    server {{ listen 127.0.0.1:{port}{tls}; {server} }}
}}
"""


def program(name: str) -> str:
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        raise UserError(f"{name} is not installed")
    return path


@contextmanager
def running_nginx(folder: Path, server: str, http: str = "", *, has_tls: bool = False) -> Iterator[str]:
    """Yield its URL. `server` and `http` are directives, whose relative paths start at `folder`.

    With TLS, its certificate is CERTIFICATE in that folder.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    temporary = " ".join(f"{kind}_temp_path temp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    user = "user root;" if os.geteuid() == 0 else ""
    tls = _set_up_tls(folder) if has_tls else ""
    config = _CONFIG.format(port=port, tls=tls, server=server, http=http, temporary=temporary)
    (folder / "nginx.conf").write_text(user + config)
    with subprocess.Popen([program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "error.log"]) as process:
        try:
            while not _listens(port):
                if process.poll() is not None:
                    raise UserError(f"nginx ended: {(folder / 'error.log').read_text()}")
                time.sleep(0.02)
            yield f"{'https' if has_tls else 'http'}://127.0.0.1:{port}"
        finally:
            process.terminate()


def _set_up_tls(folder: Path) -> str:
    """Make a certificate, and return the directives that go on from the address to listen on."""
    subject = ("-subj", "/CN=nginx", "-addext", "subjectAltName=IP:127.0.0.1", "-out", CERTIFICATE)
    key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "key.pem")
    subprocess.run([program("openssl"), "req", "-x509", *key, *subject], cwd=folder, capture_output=True, check=True)
    return f" ssl; ssl_protocols TLSv1.3; ssl_certificate {CERTIFICATE}; ssl_certificate_key key.pem"


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
