"""Rerun the comparisons with the five papers, and print our figures beside theirs.

    python -m benchmarks.papers [PREFIX...] [--list] [--resume] [--write]

Prefixes such as `2024` or `2015-3,shadow` choose among the jobs. The others keep their figures from record.jsonl.
"""

import argparse
import json
from pathlib import Path

import jax

from benchmarks import records
from benchmarks.common import announce, check
from benchmarks.papers import (
    andreasen_meldrum_2013,
    andreasen_meldrum_2015,
    brandt_he_2002,
    golinski_spencer_2024,
    kaminska_zinna_2014,
)

PAPERS = (andreasen_meldrum_2013, andreasen_meldrum_2015, golinski_spencer_2024, brandt_he_2002, kaminska_zinna_2014)
RECORD = Path(__file__).with_name("record.jsonl")
PAGE = Path(__file__).with_name("tables.md")
OPENING = """# jaxts against the five papers

Each cell has **our figure, with the paper's in brackets**. Every fit starts from the data, has `--dynamics flat`, and
converged unless a note says otherwise.

`python -m benchmarks.papers --write` reruns all of it and writes this page, which takes some hours on two cores.
Prefixes such as `2024` or `2015-3,shadow` choose among the jobs that `--list` shows. It ends by saying of each target
whether it is met."""


def page(found):
    parts = [OPENING]
    for paper in PAPERS:
        parts += [f"## {paper.__doc__.rstrip('.')}", *(table.markdown(found) for table in paper.TABLES)]
    return "\n\n".join(parts) + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("prefixes", nargs="*", default=[""])
    parser.add_argument("--list", action="store_true", help="name the jobs, and run none")
    parser.add_argument("--resume", action="store_true", help="skip the jobs that the record holds")
    parser.add_argument("--write", action="store_true", help="keep the results in the record and tables.md")
    options = parser.parse_args()
    tables = {job: table for paper in PAPERS for table in paper.TABLES for job in table.jobs()}
    chosen = [job for job in tables if job.startswith(tuple(options.prefixes))]
    if options.list or not chosen:
        parser.exit(int(not chosen), "\n".join(chosen or ["No job starts so. The jobs are:", *tables]) + "\n")
    announce()
    found = records.read(RECORD, "job")
    for job in chosen:
        if not (options.resume and (job,) in found):
            found[job,] = tables[job].result(job)
            print(json.dumps(found[job,]), flush=True)
            jax.clear_caches()
        if options.write:
            RECORD.write_text("".join(json.dumps(found[name,]) + "\n" for name in tables if (name,) in found))
            PAGE.write_text(page(found), encoding="utf-8")
    print(page(found))
    for job in chosen:
        for target in tables[job].checks(found[job,]):
            check(*target)


if __name__ == "__main__":
    main()
