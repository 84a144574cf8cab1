"""Times FinancePy's tranche recursion. FinancePy is GPL, so this script runs under its own Python, never ours.

It takes the case as one JSON argument and prints the result as the last line, also in JSON.
"""

import json
import sys
import time
from typing import Any


def measure(case: dict[str, Any]) -> dict[str, Any]:
    from importlib.metadata import version

    from financepy.market.curves.cds_curve import CDSCurve
    from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
    from financepy.products.credit.cds import CDS
    from financepy.products.credit.cds_tranche import CDSTranche
    from financepy.utils.date import Date

    today, maturity = (Date(*reversed(case[key])) for key in ("date", "maturity"))
    rates, rho = FlatDiscountCurve(today, case["rate"]), case["correlation"]
    curves = [CDSCurve(today, [CDS(today, maturity, spread)], rates, case["recovery"]) for spread in case["spreads"]]
    tranches = [CDSTranche(today, maturity, attach, detach) for attach, detach in case["bands"]]

    def spreads(points: int) -> list[float]:
        return [float(each.value_bc(today, curves, 0.0, 0.05, rho, rho, points)[3]) for each in tranches]

    usual, times = spreads(50), []
    for _ in range(case["repeats"]):
        start = time.perf_counter()
        spreads(50)
        times.append(time.perf_counter() - start)
    return {
        "version": version("financepy"),
        "seconds": min(times),
        "spreads": usual,
        "survival": [float(curve.survival_prob(maturity)) for curve in curves],
    }


if __name__ == "__main__":
    print(json.dumps(measure(json.loads(sys.argv[1]))))
