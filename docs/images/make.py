"""Draws the README's picture: python docs/images/make.py"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import ipxframe
from ipxframe.problems.opf.report import plot_moves, plot_voltages

answer = ipxframe.solve_case("ieee118")
figure = Figure(figsize=(10, 3.4), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(4, 3))
plot_voltages(answer, figure=left)
plot_moves(answer, figure=right)
losses = f"losses from {answer.initial_losses_mw:.1f} to {answer.losses_mw:.1f} MW"
figure.suptitle(f"ipxframe solve ieee118: {losses}, with every tap on an allowed step", x=0.01, ha="left")

drawn = io.BytesIO()
figure.savefig(drawn, format="png", dpi=130)
# A palette keeps the file small.
Image.open(drawn).convert("RGB").quantize(128).save(Path(__file__).with_name("ieee118.png"), optimize=True)
