"""The glossary's terms that the classroom's pages use."""

from scenario_spec.model.population import Model
from twinpop.glossary import Term, terms_in


def page_terms(model: Model, *more: str) -> list[Term]:
    """Those of the charts and tiles, and any in `more` of the page's text."""
    words = ["IPM", "the individuals", "replicate", "founders", "λ", "long run", "95% interval"]
    words += ["equilibrium"] * model.density_dependent
    words += ["mean environment"] * bool(model.environment)
    words += ["gamete pool", "milt", "batch", "limiting"] * model.has_gamete_pool
    return terms_in([*words, *more])
