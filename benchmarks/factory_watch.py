"""What the factory's benchmarks share: running `softshadow shards` while watching its time and memory."""

import re
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field

import psutil


@dataclass
class Watched:
    """Memory is resident MB. `peak` is that of the whole process tree, and `blenders` each Blender process's own."""

    seconds: float = 0
    cpu_seconds: float = 0
    peak: float = 0
    main_peak: float = 0
    blenders: dict[int, float] = field(default_factory=dict)
    stages: dict[str, float] = field(default_factory=dict)


def watch_shards(*words: object) -> Watched:
    watched, start, cpu_start = Watched(), time.perf_counter(), _cpu_seconds()
    command = [sys.executable, "-m", "softshadow", "shards", *map(str, words)]
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        main = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = {member: member.memory_info().rss / 1e6 for member in (main, *main.children())}
                watched.peak = max(watched.peak, sum(sizes.values()))
                watched.main_peak = max(watched.main_peak, sizes[main])
                for member, size in sizes.items():
                    if "bpy" in member.cmdline():
                        watched.blenders[member.pid] = max(size, watched.blenders.get(member.pid, 0))
            time.sleep(0.1)
        watched.seconds, watched.cpu_seconds = time.perf_counter() - start, _cpu_seconds() - cpu_start
        log.seek(0)
        output = log.read()
    if process.returncode:
        sys.exit(output)
    stages = re.findall(r" ([A-Za-z ]+) ([\d.]+) s", output.partition("Workers' time:")[2])
    # The run's processor time, shared out as the workers' time was: other programs disturb that little.
    scale = watched.cpu_seconds / sum(float(seconds) for _, seconds in stages)
    watched.stages = {name: scale * float(seconds) for name, seconds in stages}
    return watched


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
