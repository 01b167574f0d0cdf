"""What a command costs before it works: imports, and compiling on first use."""

import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks import scenes
from benchmarks.harness import KCLUST, duration, publish, timed


def main():
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder, "cache")

        def run(*args):
            env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
            before = set(cache.rglob("*.nbc"))
            subprocess.run([*KCLUST, *map(str, args)], env=env, check=True, capture_output=True)
            return len(set(cache.rglob("*.nbc")) - before)

        job = "segment", scenes.zarr_scene(1024), Path(folder, "out.zarr"), "--overwrite"
        results = {
            "`kclust --help`": timed(lambda: run("--help"), 5),
            "`kclust segment`, 1 M pixels, first run": timed(lambda: run(*job), 1),
            "The same, second run": timed(lambda: run(*job), 1),
        }
    table = [[name, duration(seconds), compiled] for name, (seconds, compiled) in results.items()]
    publish("startup", ["Command", "Time", "Kernels compiled"], table)


if __name__ == "__main__":
    main()
