"""What each tuned constant and each rule is worth: python -m benchmarks.ablation [SWITCH ...] [--all]

A panel of devices is fitted as tuned, and again under each switch wherever that is read.

    large_gain             the value that it declares as `Off`; or else half of it, and twice it
    large_gain=100         that value
    module:function=[]     the function does nothing and returns that literal. `module` lies in qiskit_lindblad
    module:Class.method=argument1      the same, and it returns that positional argument
    large_gain+margin=1    several together

A constant of the design has the shots taken again. They then differ by chance too, so that needs many --runs.
"""

import argparse
import warnings
from itertools import product
from pathlib import Path

from .panel import PANEL
from .study import Baseline, Case, report, summary
from .switches import constants, parse


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("switches", nargs="*", metavar="SWITCH")
    parser.add_argument("--all", action="store_true", help="try every constant in turn, which takes hours")
    parser.add_argument("--cases", nargs="+", choices=list(PANEL), default=list(PANEL))
    parser.add_argument("--shots", type=int, nargs="+", default=[30_000, 120_000, 1_000_000])
    parser.add_argument("--runs", type=int, default=1, help="the seeds of each case")
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="store the shots there, or refit its own")
    parser.add_argument("--retake", action="store_true", help="take the shots again under every switch")
    options = parser.parse_args(arguments)
    texts = options.switches + (constants() if options.all else [])
    try:
        switches = [switch for text in texts for switch in parse(text)]
    except (ValueError, SyntaxError, ImportError, AttributeError) as error:
        parser.error(str(error))

    warnings.filterwarnings("ignore", ".*echo is simulated")
    names = {name for switch in switches for name in switch.names}
    seeds = range(options.seed, options.seed + options.runs)
    cases = map(Case._make, product(options.cases, seeds, options.shots))
    baselines = [Baseline.of(case, names, options.keep) for case in cases]
    print("as tuned; the first fit of each kind also loads its kernels")
    for shots in options.shots:
        print(*summary(shots, [own.scored for own in baselines if own.case.shots == shots]), sep="\n")
    read = set().union(*(own.reads for own in baselines))
    unread = sorted({*constants(), *names} - read)
    print(f"no case reads {len(unread)}:", *unread, flush=True)
    for switch in switches:
        if switch.names & read or options.retake:
            print(*report(switch, baselines, retake=options.retake), sep="\n", flush=True)


if __name__ == "__main__":
    main()
