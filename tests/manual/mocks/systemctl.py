"""A mock of systemctl: runs a unit's own commands as its user, and waits until it says that it is ready.

Of the sandbox it applies only the paths. `--inside UNIT COMMAND...` runs a command under those; the dashboard, which
is slow to start, is looked at only in that way.
"""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path


def settings(unit):
    file = next(path for top in ("/etc", "/lib") if (path := Path(top, "systemd/system", f"{unit}.service")).exists())
    found = {}
    for key, value in re.findall(r"(?m)^(\w+)=(.*)$", file.read_text()):
        found.setdefault(key, []).append(value)
    return lambda key: found.get(key, [])


def words(line, variables):
    """`$NAME` as a word splits into words, and `${NAME}` never does."""
    for word in shlex.split(line):
        if re.fullmatch(r"\$\w+", word):
            yield from shlex.split(variables.get(word[1:], ""))
        else:
            yield re.sub(r"\$\{(\w+)\}", lambda name: variables.get(name[1], ""), word)


def as_its_user(of):
    user = [*of("User"), "root"][0]
    return ["/usr/bin/setpriv", "--reuid", user, "--regid", user, "--init-groups"]


def start(unit):
    of, address = settings(unit), f"\0notify-{os.getpid()}"
    lines = of("Environment") + [line for file in of("EnvironmentFile") for line in Path(file).read_text().splitlines()]
    variables = dict(line.split("=", 1) for line in lines if re.match(r"\w+=", line))
    variables["NOTIFY_SOCKET"] = address.replace("\0", "@")
    for folder in " ".join(of("StateDirectory")).split():
        subprocess.run(
            ["install", "-d", "-o", *of("User"), "-m", *of("StateDirectoryMode"), f"/var/lib/{folder}"], check=True
        )
    for line in of("ExecStartPre"):
        subprocess.run([*words(line, variables)], check=True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices, Path(f"/var/log/{unit}.log").open("a") as log:
        notices.bind(address)
        notices.settimeout(0.1)
        command = [*as_its_user(of), *words(*of("ExecStart"), variables)]
        process = subprocess.Popen(command, cwd="/", env=variables, stdout=log, stderr=log, umask=0o077)
        Path(f"/run/{unit}.main").write_text(str(process.pid))
        while process.poll() is None:
            try:
                if b"READY=1" in notices.recv(999):
                    return
            except TimeoutError:
                pass
    sys.exit(f"{unit} did not start")


def main_pid(unit):
    try:
        pid = int(Path(f"/run/{unit}.main").read_text())
        return pid if ") Z " not in Path(f"/proc/{pid}/stat").read_text() else None
    except OSError:
        return None


def stop(unit):
    if pid := main_pid(unit):
        os.kill(pid, signal.SIGTERM)
    while main_pid(unit):
        time.sleep(0.02)


def reload(unit):
    of = settings(unit)
    command = [*words(*of("ExecReload"), {"MAINPID": str(main_pid(unit))})]
    if command[0] == "/bin/kill":  # of a package that a small system may lack
        command = ["sh", "-c", 'kill "$@"', *command]
    subprocess.run([*as_its_user(of), *command], check=True)


def inside(unit, *command):
    of = settings(unit)
    mounts = [f"mount --bind -o ro {path} {path}" for path in of("ReadOnlyPaths")]
    mounts += [f"mount -t tmpfs -o mode=0 tmpfs {path}" for path in of("InaccessiblePaths")]
    os.execvp("sudo", ["sudo", "unshare", "--mount", "sh", "-ec", "; ".join([*mounts, 'exec "$@"']), "sh", *command])


def wanted(unit):
    return Path("/etc/systemd/system/multi-user.target.wants", f"{unit}.service")


def enable(unit):
    wanted(unit).parent.mkdir(exist_ok=True)
    disable(unit)
    wanted(unit).symlink_to(f"../{unit}.service")


def disable(unit):
    wanted(unit).unlink(missing_ok=True)


def is_active(unit):
    sys.exit(not main_pid(unit))


if __name__ == "__main__":
    verb, *units = (word.removesuffix(".service") for word in sys.argv[1:] if word != "--now")
    if verb == "--inside":
        inside(*units)
    steps = {"enable": [enable, start] if "--now" in sys.argv else [enable], "disable": [stop, disable]}
    steps |= {"start": [start], "restart": [stop, start], "stop": [stop]}
    steps |= {"reload": [reload], "is-active": [is_active], "daemon-reload": []}
    for name in units:
        settings(name)
        for step in steps[verb]:
            if name != "edged-dashboard" or step is not start:
                step(name)
