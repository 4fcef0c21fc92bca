"""The filter's settings, from an arc's `[filter]` table."""

from dataclasses import fields

from odp.arc.schema import Arc
from odp.estimation.settings import FilterSettings


def filter_settings(arc: Arc) -> FilterSettings:
    return FilterSettings(**{each.name: getattr(arc.filter, each.name) for each in fields(FilterSettings)})
