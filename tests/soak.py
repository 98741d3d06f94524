"""The long run behind ``make soak``: sets against the exact oracle, and mutated files against the readers."""

import argparse
import faulthandler
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import mutations
import oracle

CHUNK = 250
SECONDS_A_CASE = 60
MOST_REFUSED = 1e-3


def judge_set(seed):
    found = oracle.faults(seed)
    return "refused" if found is None else f"wrong: {found}" if found else "right"


def run_chunk(judge, seeds):
    """A case that hangs ends its process with a traceback, as does one that crashes."""
    faulthandler.enable()
    verdicts = {}
    for seed in seeds:
        faulthandler.dump_traceback_later(SECONDS_A_CASE, exit=True)
        try:
            verdicts[seed] = judge(seed)
        except Exception as error:
            verdicts[seed] = f"wrong: {error!r:.300}"
    faulthandler.cancel_dump_traceback_later()
    return verdicts


def soak(pool, name, judge, seeds):
    chunks = [seeds[start : start + CHUNK] for start in range(0, len(seeds), CHUNK)]
    counts = Counter()
    for verdicts in pool.map(run_chunk, [judge] * len(chunks), chunks):
        for seed, verdict in verdicts.items():
            counts[verdict.partition(":")[0]] += 1
            if verdict.startswith("wrong"):
                print(f"{name}, seed {seed}: {verdict}", flush=True)
    print(f"{len(seeds)} {name}: {dict(counts)}", flush=True)
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100_000)
    parser.add_argument("--files", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        files = soak(pool, "files", mutations.judge, range(options.first, options.first + options.files))
        sets = soak(pool, "sets", judge_set, range(options.first, options.first + options.sets))
    return bool(files["wrong"] or sets["wrong"] or sets["refused"] > MOST_REFUSED * options.sets)


if __name__ == "__main__":
    sys.exit(main())
