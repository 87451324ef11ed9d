"""Fit a year of each of Quebec's 109 emergency departments. How do they match their data?

python benchmarks/region.py FOLDER --data DATA [--quick] [--every N] [--first K]
"""

import pandas as pd
from fitting import against_data, fitted, parser_for
from real_data import add_data_option

import edbayes as eb

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--every", type=int, default=1, help="only every Nth site, so that runs can share the work")
    parser.add_argument("--first", type=int, default=0, help="the site to count from")
    add_data_option(parser)
    options, rows = parser.parse_args(), []
    sites = list(enumerate(options.data.sites_in("quebec-region.csv.gz").items()))
    for number, (site, readings) in sites[options.first :: options.every]:
        fit = fitted(options, f"quebec-{number}", lambda readings=readings: eb.read(readings, tz="America/Toronto"))
        rows.append({"site": site, "mean": readings["occupancy"].mean(), **against_data(fit)})
    table = pd.DataFrame(rows)
    print(table.filter(regex="overall|percentile").quantile([0.05, 0.25, 0.5, 0.75, 0.95]).T.round(2).to_string())
    failed = table["failed"].str.split("; ").explode()
    print(
        f"\n{len(table)} sites. Sites that fail each check:\n{failed.replace('', 'none').value_counts().to_string()}\n"
    )
    print(table[table["failed"] != ""].round(2).to_string(index=False))
