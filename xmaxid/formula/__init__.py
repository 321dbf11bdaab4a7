"""The formula language: text becomes terms, and terms become columns of numbers."""

from xmaxid.formula.design import Design, linear_columns
from xmaxid.formula.parser import parse
from xmaxid.formula.terms import Formula, Term, quote

__all__ = ["Design", "Formula", "Term", "linear_columns", "parse", "quote"]
