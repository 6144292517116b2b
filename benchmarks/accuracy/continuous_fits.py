"""The models of Brandt and He (2002) on weekly US yields, with their tables of errors. Name fits to run only those."""

import sys

import jaxts
from benchmarks.common import DATA, announce

FITS = {
    "cir1": (jaxts.CIR(1), jaxts.SML()),
    "cir2": (jaxts.CIR(2), jaxts.SML()),
    "a12": (jaxts.Affine(2), jaxts.SML()),
    "a13": (jaxts.Affine(3), jaxts.QML()),
}


def tables(fit):
    print(f"\n{fit.title}: converged {fit.converged}, log-likelihood {fit.loglik:.1f}, RMSE {fit.rmse_bp:.1f} bp")
    print(*fit.warnings, {name: fit.details.get(name) for name in ("weights_ess", "loglik_sd")}, sep="\n")
    print(fit.summary().round(4), jaxts.yield_errors(fit).T.round(1).to_string(), sep="\n")
    print(jaxts.forecast_errors(fit).loc[:, ["1y", "2y", "5y", "10y"], :].unstack().round(1).to_string(), flush=True)


if __name__ == "__main__":
    announce()
    for name in sys.argv[1:] or FITS:
        tables(jaxts.fit(jaxts.read_yields(DATA / "gsw_weekly_1987_1999.csv"), *FITS[name]))
