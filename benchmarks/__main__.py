"""`python benchmarks [NAME ...]`: every benchmark, or those named, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    scripts = {path.stem: path for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))}
    if not set(sys.argv[1:]) <= scripts.keys():
        sys.exit(f"Name any of: {', '.join(scripts)}")
    for name in sys.argv[1:] or scripts:
        print(f"== {name}", flush=True)
        subprocess.run([sys.executable, scripts[name]], check=True)
