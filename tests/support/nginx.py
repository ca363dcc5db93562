"""nginx as the origin of a folder."""

from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.rigs.nginx import running_nginx
from tests.support.system import need


@dataclass
class Nginx:
    url: str
    log: Path

    def paths(self):
        """What it has been asked for, in order."""
        return self.log.read_text().split()


@contextmanager
def nginx_origin(root, folder):
    need("nginx")
    with running_nginx(folder, f'root "{root}"; access_log access.log paths;') as url:
        yield Nginx(url, folder / "access.log")
