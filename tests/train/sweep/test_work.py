import subprocess
import sys
import threading

JOB = """
import os, sys, time
from train.sweep.work import die_with_parent
die_with_parent(sys.argv[1])
print(os.read(0, 1), flush=True)
time.sleep(600)
"""


def test_a_job_dies_with_its_parent_without_blocking_stdin(tmp_path):
    """On Windows, loading a DLL touches stdin, and hangs if that would wait for the parent."""
    command = [sys.executable, "-c", JOB, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        watchdog = threading.Timer(120, job.kill)
        watchdog.start()
        line = job.stdout.readline()
        job.stdin.close()
        status = job.wait()
        watchdog.cancel()
    assert (line.strip(), status, tmp_path.exists()) == (b"b''", 1, False)
