"""Draw the README's picture, from a simulated department: python docs/tools/make_overview.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import edbayes as eb

THRESHOLD = 90

fit = eb.fit(eb.simulate("default", 26, seed=1), seed=1)

plt.rcParams.update({"font.size": 9.5, "axes.edgecolor": "#999999", "xtick.color": "#555555", "ytick.color": "#555555"})
figure = plt.figure(figsize=(11, 3.4), layout="constrained")
figure.get_layout_engine().set(w_pad=0.1, h_pad=0.06)
panels = figure.subfigures(1, 3, width_ratios=(1, 1.2, 1))
for panel, title in zip(panels, ("When is it crowded?", "What comes next?", "What would help?"), strict=True):
    panel.suptitle(title, x=0.03, ha="left", fontsize=13, fontweight="bold", color="#1c2530")
when, ahead, levers = (panel.subplots() for panel in panels)

eb.plot.risk_map(fit.risk(THRESHOLD, by=["weekday", "hour"]), when).set_xlabel("Hour of the day")
fit.forecast(48, THRESHOLD).plot(ahead).set_xlabel("")
span = ("-15%", "+15%")
eb.plot.sweep(fit.sweep(THRESHOLD, stay=span, noise=span, points=7), levers)
levers.set(xlabel="Change (%)", ylabel=f"Hours over {THRESHOLD}, ratio to now")
levers.legend(levers.lines[:2], ["Mean stay", "Noise in exits"], loc="upper left", frameon=False)
figure.supxlabel("Simulated data, 90% intervals", x=0.99, ha="right", fontsize=9, color="#5a6572")

figure.savefig(Path(__file__).parents[1] / "pictures" / "overview.png", dpi=150)
