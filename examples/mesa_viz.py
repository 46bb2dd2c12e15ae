"""The model in Mesa's own page: `solara run mesa_viz.py`."""

import solara
from matplotlib.figure import Figure
from mesa.visualization import Slider, SolaraViz, make_plot_component
from mesa.visualization.utils import update_counter

import twinpop


@solara.component
def sizes(model):
    """A histogram of the living, drawn again after each step."""
    update_counter.get()
    figure = Figure()
    axes = figure.subplots()
    axes.hist(model.snapshot()["size"], bins=range(0, 61, 2))
    axes.set(xlabel="Size (cm)", ylabel="Fish", title=f"Year {model.year}")
    solara.FigureMatplotlib(figure)


# Reset makes a new model from these alone, so they include the scenario.
controls = {
    "scenario": "starter",
    "years": 60,
    "rng": {"type": "InputText", "value": "1", "label": "Seed"},
    "n0": Slider("Founders", 300, 10, 2000, 10),
    "harvest.rate": Slider("Harvest rate", 0.1, 0.0, 0.6, 0.05),
    "harvest.min_size": Slider("Minimum size (cm)", 30, 0, 50, 5),
}
first = twinpop.MesaModel(
    "starter", n0=300, rng=1, years=60, set={"harvest.rate": 0.1, "harvest.min_size": 30}
)
numbers = make_plot_component(
    ["total", "adults", "catch"], post_process=lambda axes: axes.set(ylabel="Fish")
)
page = SolaraViz(
    first,
    components=[numbers, sizes],
    model_params=controls,
    name="Starter pond",
)
