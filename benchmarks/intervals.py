"""How often the 95% interval of a held-out saving holds the truth. Give a number of studies; 400 by default."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from coverage_studies import KINDS, coverage

if __name__ == "__main__":
    studies, wanted = int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:]
    for name, kind in KINDS.items():
        for scheme, (truth, share, (low, high)) in coverage(kind, studies).items() if name in (wanted or KINDS) else ():
            print(
                f"{name:28} {scheme:22} truth {truth:5.2f}%, held by {share:.1f}% ({low:.1f} to {high:.1f})", flush=True
            )
