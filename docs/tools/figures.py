"""Draw the manual's pictures again. The graphs need Graphviz."""

from pathlib import Path

import numpyro

from priorzoo import data, inference, models, report

FOLDER = Path(__file__).parents[1] / "figures"
GRAPHS = {
    "power-law": (models.PowerLaw(models.Conjugate(2, 5)), data.musa()),
    "hierarchical": (models.PowerLaw(models.Hierarchical()), data.valve_seats()),
    "glfp": (models.GLFP(varying="wearout_time"), data.simulated_fleet(300, groups=3)),
    "mixture": (models.MixtureRegression(), data.log_cpm(data.simulated_hybrids(50))),
}
LABELLED_ON_THE_LEFT = {"hierarchical"}
"""On the right, where NumPyro puts a plate's label, an arrow would cross it."""
BELTS = data.Lifetimes([310, 520, 640, 700, 820, 900, 990, 1100, 1240, 1500], unit="hours")


def main():
    FOLDER.mkdir(exist_ok=True)
    for name, (model, sample) in GRAPHS.items():
        graph = numpyro.render_model(model.to_numpyro(sample))
        graph.graph_attr["fontname"] = graph.node_attr["fontname"] = "Helvetica"
        if name in LABELLED_ON_THE_LEFT:
            graph.body = [line.replace("labeljust=r", "labeljust=l") for line in graph.body]
        (FOLDER / f"{name}.svg").write_bytes(graph.pipe(format="svg"))
    pictures = {
        "musa": inference.fit(models.PowerLaw(), data.musa()),
        "replacement": inference.fit(models.Weibull(), BELTS).replacement(planned=1, failure=10),
    }
    for name, subject in pictures.items():
        (FOLDER / f"{name}.png").write_bytes(report.plot(subject).png())


if __name__ == "__main__":
    main()
