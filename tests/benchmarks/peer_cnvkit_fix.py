"""Called by normalising_peers.py, under a Python that has CNVkit, with a folder of .cnn files.

It pools normals/ into a reference, corrects tumours/ into ratios/, and prints its seconds.
"""

import sys
import time
from pathlib import Path

import cnvlib
from skgenome import tabio

folder = Path(sys.argv[1])
began = time.perf_counter()
normals = [
    sorted(map(str, folder.glob(f"normals/*.{kind}coverage.cnn")))
    for kind in ("target", "antitarget")
]
# With no FASTA at hand, it takes GC from the normals' files, and cannot correct for repeats.
# Adding either afterwards would correct the tumours but not the normals, which does harm.
reference = cnvlib.do_reference(*normals)
assert "gc" in reference
(folder / "ratios").mkdir(exist_ok=True)
for target in sorted(folder.glob("tumours/*.targetcoverage.cnn")):
    name = target.name.removesuffix(".targetcoverage.cnn")
    antitarget = target.with_name(f"{name}.antitargetcoverage.cnn")
    ratios = cnvlib.do_fix(cnvlib.read(target), cnvlib.read(antitarget), reference)
    tabio.write(ratios, str(folder / "ratios" / f"{name}.cnr"))
print(time.perf_counter() - began)
