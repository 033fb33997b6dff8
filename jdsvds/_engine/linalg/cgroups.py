"""Find and read the Linux control groups that confine this process."""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

Result = TypeVar("Result")

PROCESS = Path("/proc/self")
# Finding the limits takes as long as a small solve, but a container can be resized
# while it runs, so they cannot be kept for ever.
REFRESH_SECONDS = 10


def remembered(find: Callable[[], Result]) -> Callable[[], Result]:
    """Make a function repeat its answer for up to ``REFRESH_SECONDS``."""
    during = lru_cache(maxsize=1)(lambda period: find())
    return lambda: during(time.monotonic() // REFRESH_SECONDS)


def read(path: Path) -> str:
    """Return a file's text, or none of it if the file is missing or forbidden."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def numbers(path: Path) -> list[int]:
    """Return a file's numbers, without the "max" and -1 that mean no limit."""
    return [int(word) for word in read(path).split() if word.isdecimal()]


def groups(controller: str) -> Iterator[Path]:
    """Yield the directories of this process's group and of its visible ancestors."""
    # Version 2 has a single hierarchy, which is listed with no controller's name.
    own: dict[str, str] = {}
    for line in read(PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        own.update(dict.fromkeys(controllers.split(","), path))
    name = controller if controller in own else ""
    if name not in own:
        return
    for root, mount_point in _mounts(name):
        # A container mounts only a branch of the hierarchy, perhaps not ours.
        with suppress(ValueError):
            branch = PurePosixPath(own[name]).relative_to(root)
            if ".." not in branch.parts:
                yield from (Path(mount_point, up) for up in (branch, *branch.parents))


def _mounts(controller: str) -> Iterator[tuple[str, str]]:
    """Yield each mounted branch of a hierarchy, and where it is mounted."""
    for line in read(PROCESS / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2].split(",")
        if (kind, controller) == ("cgroup2", "") or (
            kind == "cgroup" and controller in options
        ):
            root, mount_point = mount.split()[3:5]
            yield _unescape(root), _unescape(mount_point)


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
