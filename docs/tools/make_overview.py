"""Draw the README's picture, from a simulated department: python docs/tools/make_overview.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import edbayes as eb

THRESHOLD = 50

log = eb.simulate("patients", 6, start="2025-01-06", seed=1)  # as in the second tutorial
fit = eb.fit(eb.read(log, columns={role: role for role in ("stream", "admitted", "ready")}), "patients", seed=1)

plt.rcParams.update({"font.size": 9.5, "axes.edgecolor": "#999999", "xtick.color": "#555555", "ytick.color": "#555555"})
figure = plt.figure(figsize=(11, 3.6), layout="constrained")
figure.get_layout_engine().set(w_pad=0.1, h_pad=0.06)
panels = figure.subfigures(1, 3, width_ratios=(1, 1.1, 1.1))
for panel, title in zip(
    panels, ("How long do they stay?", "What comes next?", "What to cut by 10% first?"), strict=True
):
    panel.suptitle(title, x=0.03, ha="left", fontsize=13, fontweight="bold", color="#1c2530")
stays, ahead, levers = (panel.subplots() for panel in panels)

eb.plot.stays(fit, stays)
fit.forecast(48, THRESHOLD).plot(ahead).set_xlabel("")
eb.plot.rank_levers(fit.rank_levers(THRESHOLD), levers)
figure.supxlabel("Simulated data, 90% intervals", x=0.99, ha="right", fontsize=9, color="#5a6572")

figure.savefig(Path(__file__).parents[1] / "pictures" / "overview.png", dpi=150)
