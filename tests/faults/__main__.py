"""Run a year of faults for each seed, on every core."""

import argparse
import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.faults.pool import run


def seeds(text):
    first, _, last = text.partition("-")
    if not (first.isdigit() and (last or first).isdigit() and int(first) <= int(last or first)):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a seed nor a range such as 1-100")
    return range(int(first), int(last or first) + 1)


def positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def report(outcomes):
    for name in ("counts", "struck"):
        print()
        for kind, count in sorted(sum((outcome[name] for outcome in outcomes), Counter()).items()):
            print(f"{count:>9,}  {kind}")
    steps, killed = (set().union(*(outcome[name] for outcome in outcomes)) for name in ("steps", "kills"))
    print(f"\nWork was killed at {len(killed)} of the {len(steps)} distinct steps that it took.")
    for step in sorted(steps - killed) if len(steps - killed) <= 30 else ():
        print(f"  Never at {step}")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("seeds", nargs="+", type=seeds, help="such as 7, or 1-100")
    parser.add_argument("--months", type=positive, default=12, help="12; a cutover needs 4")
    parser.add_argument("--accounts", type=int, choices=range(1, 6), default=3, help="3, beside the legacy biller's")
    parser.add_argument("--jobs", type=positive, default=os.cpu_count(), help="processes; one for each core")
    parser.add_argument("--trace", metavar="DIR", type=Path, help="write all that happened in each seed here")
    options = parser.parse_args()
    chosen, outcomes = sorted({seed for some in options.seeds for seed in some}), []
    with ProcessPoolExecutor(options.jobs, multiprocessing.get_context("spawn")) as pool:
        for outcome in pool.map(partial(run, months=options.months, accounts=options.accounts), chosen):
            trace, seed, problems = outcome.pop("trace"), outcome["seed"], outcome["problems"]
            if options.trace:
                options.trace.mkdir(parents=True, exist_ok=True)
                (options.trace / f"{seed}.txt").write_text("\n".join([*trace, *problems, ""]))
            outcomes.append(outcome)
            verdict = "FAILED" if problems else "passed"
            print(f"Seed {seed} {verdict}: trace {outcome['digest']}, {outcome['seconds']:.1f} CPU seconds")
            print("".join(f"  {problem}\n" for problem in dict.fromkeys(problems)), end="", flush=True)
    report(outcomes)
    failed = [outcome["seed"] for outcome in outcomes if outcome["problems"]]
    print(f"\n{len(outcomes) - len(failed)} of {len(outcomes)} seeds passed.")
    if failed:
        size = f"--months {options.months} --accounts {options.accounts}"
        print(f"To replay one: make faults ARGS='{failed[0]} {size} --trace var/faults'")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
