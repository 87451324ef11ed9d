"""Fit a year of each of Quebec's 109 emergency departments. How do they match their data?

python benchmarks/region.py FOLDER --data DATA [--quick] [--every N]

FOLDER is a folder of sites, and may be the one that `speed_real.py region --keep` made.
"""

import pandas as pd
from fitting import against_data, parser_for
from real_data import add_data_option

import edbayes as eb

if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--every", type=int, default=1, help="only every Nth site")
    add_data_option(parser)
    options = parser.parse_args()
    sites = options.data.quebec_region(options.every)
    region = eb.fit(sites, seed=1, out=options.folder, progress=False, sampler=options.sampler, quick=options.quick)
    rows = (
        {"site": name, "mean": fit.census.table["occupancy"].mean(), **against_data(fit)}
        for name, fit in region.items()
    )
    table = pd.DataFrame(rows)
    print(table.filter(regex="overall|percentile").quantile([0.05, 0.25, 0.5, 0.75, 0.95]).T.round(2).to_string())
    failed = table["failed"].str.split("; ").explode()
    print(
        f"\n{len(table)} sites. Sites that fail each check:\n{failed.replace('', 'none').value_counts().to_string()}\n"
    )
    print(table[table["failed"] != ""].round(2).to_string(index=False))
