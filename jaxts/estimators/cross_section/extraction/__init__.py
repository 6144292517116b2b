"""Maximum likelihood by factor extraction: Joslin, Singleton and Zhu (2011), and Goliński and Spencer (2024)."""

from jaxts.estimators.cross_section.extraction.method import Extraction

__all__ = ["Extraction"]
