"""The three-factor quadratic model on monthly US yields, 1990-2013, by the methods named (default: pmmh)."""

import sys
import tempfile

from benchmarks.common import DATA, announce, check, whole_command


def main():
    announce()
    for method in sys.argv[1:] or ["pmmh"]:
        options = ["--start", 1990, "--end", 2013, "--factors", 3, "--method", method]
        with tempfile.TemporaryDirectory() as folder:
            summary, seconds, peak = whole_command(folder, DATA / "gsw_7_maturities_monthly.csv", *options)
        print(f"{method}: converged {summary['converged']}, {peak:.2f} GB, log-likelihood {summary['loglik']:.1f}")
        print(f"  {summary['details']}")
        check(f"{method}, minutes", seconds / 60 if summary["converged"] else float("inf"), 60)


if __name__ == "__main__":
    main()
