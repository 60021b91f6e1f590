"""Runs a command, and writes the time, CPU time, peak memory and disk writes of it and all its children to a file as JSON."""
import glob
import json
import os
import resource
import subprocess
import sys
import threading
import time


def resident(pid):
    try:
        own = int(open(f"/proc/{pid}/statm").read().split()[1]) * resource.getpagesize()
        children = [child for path in glob.glob(f"/proc/{pid}/task/*/children") for child in open(path).read().split()]
        return own + sum(map(resident, children))
    except OSError:
        return 0


def watch():
    global peak
    while True:
        time.sleep(0.25)
        peak = max(peak, resident(child.pid))


report, *command = sys.argv[1:]
resource.setrlimit(resource.RLIMIT_NOFILE, (1024, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
peak = 0
started = time.perf_counter()
child = subprocess.Popen(command)
threading.Thread(target=watch, daemon=True).start()
_, status, usage = os.wait4(child.pid, 0)
seconds = time.perf_counter() - started
# The kernel knows the exact peak of the largest process, and the samples know the sum.
megabytes = max(peak, usage.ru_maxrss * 1024) / 1e6
cpu = usage.ru_utime + usage.ru_stime
with open(report, "w") as file:
    json.dump({"seconds": seconds, "cpu": cpu, "megabytes": megabytes, "written": usage.ru_oublock * 512}, file)
sys.exit(os.waitstatus_to_exitcode(status))
