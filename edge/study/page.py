"""One page: our figures beside the paper's, and why they differ."""

from collections.abc import Iterator, Mapping, Sequence

from markupsafe import Markup

from edge.records.markup import page, table, tag
from edge.study import scenarios
from edge.study.experiments import (
    SWEPT,
    Row,
    column,
    gain_on_hop_pct,
    life_days,
    mean_of,
    models_in,
)

PAPER_TABLE2 = {
    "deterministic": 9.31,
    "robust": 15.50,
    "stochastic": 9.42,
    "dro": 10.50,
    "adaptive": 9.80,
}
PAPER_HOURS = {"adaptive": "12.5 to 15.8", "deterministic": "10.5 to 13.5"}
PAPER_DEVIATION = {"adaptive": "13 to 30", "deterministic": "121"}
PAPER_BETA = {0.0: "25.5", 0.4: "7.5", 0.5: "5 to 6; life near 29.5", 0.7: "5 to 6", 1.0: "5 to 6"}
PAPER_SIGMA = {0.25: "1; life 30", 2.0: "16; life 26"}
PAPER_APPLES = {"adaptive": 6.23, "deterministic": 8.68}
PAPER_LESS_DEVIATION, PAPER_MORE_LIFE = "up to 80%", "18%"

TERMS = {
    "deterministic, robust, stochastic, dro": (
        "The paper's four static models. Each plans the whole tour once, for time alone: at the "
        "nominal times, the worst, the expected, and with a margin for their variance."
    ),
    "adaptive, or the hop": "The paper's own model, which picks only the next stop each time.",
    "lookahead": "Ours: a search over whole routes, for the same cost as the hop's.",
    "τ, σ": (
        "The shift in a product's temperature on the way to a stop, and its standard deviation. "
        "A model is told each τ in advance, unless it is marked “τ estimated”."
    ),
    "β": "The share of a product's distance from its ideal that one leg corrects.",
    "Σ deviation": "The distance from the ideal, summed over every product and stop.",
    "Without slack": (
        "The same sum as the paper's program reports it. That leaves out whatever lies outside "
        "the band, which it calls slack."
    ),
    "Cost": "Hours, plus λ₁ for each degree of deviation and λ₂ for each degree of slack.",
    "Life": "An apple's days of shelf life, were it kept throughout at the temperature given.",
}
CAPTIONS = {
    1: "Each scenario's hours against its deviation. No point beats the dashed front on both.",
    2: "The hours driven in each scenario.",
    3: "The summed deviation in each scenario.",
    5: "Deviation and life as the correction β grows, for one product. Bars are 95% intervals.",
    6: "Deviation and life as the shifts grow, for one product. Bars are 95% intervals.",
}
ASSUMED = (
    "The paper gives no seeds, λ, α, z, required life, robust box, range of Table 2's delays, or "
    f"product figures. Ours: λ₁ = 0.1, λ₂ = 1, β = 0.5, α = {scenarios.ALPHA}, z = 1.645, half of "
    "the life required, legs at most 1.5 times nominal, and delays from 0 to "
    f"{scenarios.UNIFORM_DELAY_H} h. Nothing was fitted to its results. Each scenario draws its "
    "own distances, and one τ for each stop, shared by the products. Half of τ's variance is the "
    f"stop's own, and an estimate is the mean of {scenarios.EARLIER_TRIPS} earlier trips. ± is a "
    "95% interval."
)
WHY = {
    "Table 2": (
        "Hours depend on the range of the delays and on the box, which the paper leaves out. Its "
        "robust figure is a worst case, like our planned hours: driven on the same days, the four"
        " static models drive the same tour, one way round or the other, since every route meets "
        "every stop's delay, our box scales every leg alike, and no limit on life binds within a "
        "day."
    ),
    "Figures 1 to 3": (
        "The paper's hours are longer than its stated distances and delays give. The hop is "
        "slower than the best tour, because it is greedy. The static routes' deviation comes of "
        "having no correction, not of their order: the cost column gives every model the same β. "
        "The paper's constant 121 cannot arise from a τ that is drawn afresh for each scenario."
    ),
    "Figure 5": (
        "The paper's deviation falls about fivefold as β grows, and ours far less: compare the "
        "first row with the last. Each stop adds a new τ that no β can undo. Our life does not "
        "peak at 0.5 as the paper's does, and nothing in the printed model would make it."
    ),
    "Figure 6": (
        "The deviation grows about in step with σ, as it must in a linear model; the paper's "
        "grows sixteenfold for an eightfold σ."
    ),
    "The apples": (
        "The paper's two lives follow from its equation (3), but assume that the trip's mean "
        "holds for all 30 days: over ten hours, the two differ by about two hours of life. With a"
        " τ of mean zero, our true mean is the ideal for every model. So our column takes every "
        "deviation as warmth, which gives the most that a correction could gain."
    ),
}


def render(tables: Mapping[str, list[Row]], seed: int, days: int) -> str:
    """Make the study's page from the rows of `experiments.run`."""
    credit = (
        "After Seth, Pirnia and Bookbinder, IoT-based Fresh Produce Supply Chain Under "
        f"Uncertainty: An Adaptive Optimization Framework. Seed {seed}, {days} scenarios."
    )
    sections = {
        "Table 2": _table2(tables["table2"]),
        "Figures 1 to 3": _days(tables["figures1-3"]),
        "Figure 5": _sweep(tables["figure5"], "beta", "β", PAPER_BETA, 5),
        "Figure 6": _sweep(tables["figure6"], "sigma_c", "σ, °C", PAPER_SIGMA, 6),
        "The apples": _apples(tables["apples"]),
    }
    parts = (
        part
        for title, body in sections.items()
        for part in (tag("h2", title), *body, tag("p", WHY[title]))
    )
    opening = (
        tag("p", credit),
        tag("h2", "The paper's two claims"),
        _claims(tables),
        tag("h2", "Terms"),
        table(("Term", "Meaning"), TERMS.items()),
        tag("p", ASSUMED),
    )
    return page("The paper, rerun", *opening, *parts)


def _claims(tables: Mapping[str, list[Row]]) -> Markup:
    def ratio(name: str, field: str) -> float:
        hop, static = (
            mean_of(column(tables[name], field, model=model)).mean
            for model in ("adaptive", "deterministic")
        )
        return hop / static

    less, more = 1 - ratio("figures1-3", "deviation_c"), ratio("apples", "life_days") - 1
    return table(
        ("The hop, against a static route with no correction", "The paper", "Ours, on average"),
        (
            ("Less deviation from the ideal", PAPER_LESS_DEVIATION, f"{less:.0%}"),
            ("More life for the apples", PAPER_MORE_LIFE, f"{more:.0%}"),
        ),
    )


def _means(rows: Sequence[Row], model: str, *fields: str) -> list[object]:
    return [mean_of(column(rows, field, model=model)) for field in fields]


def _table2(rows: Sequence[Row]) -> Iterator[Markup]:
    yield table(
        ("Model", "The paper, hours", "Planned hours", "Driven hours", "Cost, hours"),
        (
            [
                model,
                PAPER_TABLE2.get(model, ""),
                *_means(rows, model, "planned_hours", "hours", "cost_h"),
            ]
            for model in models_in(rows)
        ),
    )


def _days(rows: Sequence[Row]) -> Iterator[Markup]:
    heads = (
        "Model",
        "The paper, hours",
        "Hours",
        "The paper, Σ °C",
        "Σ deviation, °C",
        "Without slack",
        "Cost, hours",
        "Under the hop's, %",
    )
    yield table(
        heads,
        (
            [
                model,
                PAPER_HOURS.get(model, ""),
                *_means(rows, model, "hours"),
                PAPER_DEVIATION.get(model, ""),
                *_means(rows, model, "deviation_c", "reported_c", "cost_h"),
                mean_of(gain_on_hop_pct(rows, model)),
            ]
            for model in models_in(rows)
        ),
    )
    yield from map(_picture, (1, 2, 3))


def _sweep(
    rows: Sequence[Row], setting: str, name: str, paper: Mapping[float, str], number: int
) -> Iterator[Markup]:
    lines = []
    for value in sorted({row[setting] for row in rows}):
        some = [row for row in rows if row[setting] == value]
        ours = (_means(some, model, "deviation_c", "life_days") for model in SWEPT)
        cells = (f"{deviation}; life {life}" for deviation, life in ours)
        lines.append([value, paper.get(value, ""), *cells])
    yield table((name, "The paper, Σ °C", *SWEPT), lines)
    yield _picture(number)


def _apples(rows: Sequence[Row]) -> Iterator[Markup]:
    papers = {model: (c, f"{life_days(c):.2f}") for model, c in PAPER_APPLES.items()}
    lines = []
    for model in models_in(rows):
        errors_c = column(rows, "mean_error_c", model=model)
        warm_c = mean_of(scenarios.APPLE.ideal_c + error_c for error_c in errors_c)
        paper_c, paper_days = papers.get(model, ("", ""))
        lines.append([model, paper_c, warm_c, paper_days, *_means(rows, model, "life_days")])
    temps = "The paper's mean, °C", "Our ideal plus mean deviation, °C"
    yield table(("Model", *temps, "The paper's life, days", "Our life, days"), lines)


def _picture(number: int) -> Markup:
    image = f'<img src="figure{number}.png" alt="Figure {number}" style="max-width: 100%">'
    return tag("figure", Markup(image), tag("figcaption", f"Figure {number}. {CAPTIONS[number]}"))
