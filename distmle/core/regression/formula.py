"""A formula as data. formulaic expands its operators; nothing in it is ever run as Python."""

import ast
import functools
import keyword
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from distmle.core.data.columns import quoted
from distmle.core.data.spellings import listing

MOST_CHARACTERS = 10_000
MOST_TERMS = 500
MOST_IN_A_TERM = 8
DEEPEST = 20
_MOST_PRODUCTS = 5_000
"""How many terms may be formed on the way, before repeats are dropped."""
_MOST_NODES = 100

_PIECE = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|%in%|\^|[\w.]+""")
_JOINED_NAME = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[\w.]++(?:[-/][\w.]++)*+""")
_ALIAS = re.compile(r"_column_([0-9a-f]*)_")
_RANDOM_INTERCEPT = re.compile(r"(^\s*+|[~+]\s*+)\(\s*1\s*\|\s*(\w+)\s*\)(?=\s*($|[-+]))")
_SUBJECT = "_column_subject"
# Where an operand should be; "a + -1" is R's, but a wider gap has lost something.
_GAP = re.compile(r"(^|[-~+*:/(|,])\s*[+:/|),]|[-+*:/~]\s*$|(^|[-~+:/(])\s*\*|\*\s+\*|[-+*:]\s\s+-")
# formulaic lets these through for some malformed formulas.
_UNFORESEEN = (AttributeError, TypeError, LookupError, StopIteration)
_TOO_LONG = f"has more than the limit of {_MOST_NODES} names and operations"
_ADVICE = "write a name with spaces or signs in `backticks`"
_EATEN = (
    "a shell removes what stands in `backticks` inside double quotes, so put the formula in "
    "single quotes"
)


@dataclass(frozen=True)
class Formula:
    """Each term is the expressions that it multiplies; the intercept has none."""

    text: str
    terms: tuple[tuple[str, ...], ...]
    subject: str | None = None
    """The column in ``(1|subject)``."""
    removed: tuple[str, ...] = ()
    """The columns that are named, but in no term."""


def parse_formula(text: str, columns: Collection[str] = ()) -> Formula:
    """Expand a formula into terms. A name such as ``time-point`` is whole if it is in ``columns``.

    >>> parse_formula("~ site * log(`body mass`) + (1|mouse)").terms
    ((), ('site',), ('log(`body mass`)',), ('site', 'log(`body mass`)'))
    """
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"the formula is longer than the limit of {MOST_CHARACTERS:,} characters")
    text = text.encode(errors="replace").decode()
    if not text.strip(" ~"):
        raise ValueError(
            f"the formula is empty: name some columns, as in '~ age + diagnosis'; {_EATEN}"
        )
    if text.partition("~")[0].strip() and "~" in _PIECE.sub("", text):
        raise ValueError(f"the counts are the response, so start the formula {text!r} at its ~")
    whole = _JOINED_NAME.sub(lambda name: _kept_whole(name[0], columns), text)
    plain = _aliased(whole)
    _check_shape(_PIECE.sub(lambda piece: "**" if piece[0] == "^" else "x", whole), text)
    subjects = {_restored(found[2], backticks=False) for found in _RANDOM_INTERCEPT.finditer(plain)}
    if len(subjects) > 1:
        raise ValueError(f"a formula can have one subject, not {listing(sorted(subjects))}")
    parsed, named = _expanded(_RANDOM_INTERCEPT.sub(rf"\1{_SUBJECT}", plain), text)
    terms = []
    for term in parsed:
        factors = [factor for factor in term.factors if str(term) != "1"]
        if any(factor.eval_method.value == "literal" for factor in factors):
            raise ValueError(f"a number cannot be part of the term {str(term)!r}; {_ADVICE}")
        if len(factors) > MOST_IN_A_TERM:
            raise ValueError(f"a term multiplies more than the limit of {MOST_IN_A_TERM} columns")
        if _SUBJECT in str(term) and str(term) != _SUBJECT:
            raise ValueError("(1|subject) must be a term of its own, added to the others")
        named -= {factor.expr for factor in factors}
        if str(term) != _SUBJECT:
            terms.append(tuple(_spelled(f.expr, f.eval_method.value == "lookup") for f in factors))
    if not terms:
        raise ValueError(f"the formula {text!r} has no terms")
    removed = tuple(sorted(_restored(name, backticks=False) for name in named - {_SUBJECT}))
    return Formula(text, tuple(terms), min(subjects, default=None), removed)


def joined_names(text: str) -> list[str]:
    """Return what is a name if the metadata have such a column, and else has an operator."""
    found = _JOINED_NAME.findall(text[:MOST_CHARACTERS])
    return [name for name in found if name[0] not in "'\"`" and re.search("[-/]", name)]


def _kept_whole(name: str, columns: Collection[str]) -> str:
    """Put backticks round the longest runs of a-b-c that are columns."""
    runs = [run for run in columns if run in name and joined_names(run) == [run]]
    if name[0] in "'\"`" or not runs:
        return name
    pattern = "|".join(map(re.escape, sorted(runs, key=len, reverse=True)))
    return re.sub(rf"(?<![\w.])({pattern})(?![\w.])", r"`\1`", name)


def _check_shape(skeleton: str, text: str) -> None:
    """Refuse gaps and deep nesting in a formula whose names have all become x."""
    if _GAP.search(skeleton):
        raise ValueError(f"cannot read the formula {text!r}, where a name is missing; {_EATEN}")
    depth = 0
    for sign in skeleton:
        depth += (sign in "([{") - (sign in ")]}")
        if depth > DEEPEST:
            raise ValueError(f"the formula is nested deeper than the limit of {DEEPEST}")


def _expanded(plain: str, text: str) -> tuple[list[Any], set[str]]:
    """Return formulaic's terms, and the bare names that the formula has."""
    import formulaic
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    too_many = ValueError(
        f"the formula expands to more than the limit of {MOST_TERMS} terms; each * doubles them, "
        "so join columns with +, or write (a + b + c)**2 for the interactions of pairs"
    )
    try:
        tokens = list(tokenize(plain))
        _check_operators([token.token for token in tokens])
        if _products(DefaultFormulaParser().get_ast(plain)) > _MOST_PRODUCTS:
            raise too_many
        terms = list(formulaic.Formula(plain))
    except (RecursionError, MemoryError):
        raise ValueError(f"a term of the formula {_TOO_LONG}") from None
    except (formulaic.errors.FormulaicError, SyntaxError, *_UNFORESEEN) as error:
        reason = _restored(str(error).partition("\n")[0].removesuffix("."), backticks=True)
        raise ValueError(f"cannot read the formula {text!r} ({reason}); {_ADVICE}") from None
    if len(terms) > MOST_TERMS + 1:
        raise too_many
    return terms, {token.token for token in tokens if token.kind.value == "name"}


def _products(tree: Any) -> float:
    """Return a bound on how many terms the expansion of a formula's tree forms."""
    nodes = [tree]
    for node in nodes:
        nodes += getattr(node, "args", ())
    sizes: dict[int, float] = {}
    for node in reversed(nodes):
        own = [sizes[id(argument)] for argument in getattr(node, "args", ())]
        size = sum(own) or 1.0
        if len(own) == 2 and node.operator.symbol in ("*", ":"):
            size = own[0] * own[1] + size * (node.operator.symbol == "*")
        elif len(own) == 2 and node.operator.symbol == "**":
            power = getattr(node.args[1], "token", "")
            if not re.fullmatch("[1-9]", power):
                raise ValueError(f"the power of a sum of terms must be from 1 to {MOST_IN_A_TERM}")
            size = own[0] ** int(power)
        sizes[id(node)] = min(size, _MOST_PRODUCTS + 1)
    return sizes[id(tree)]


def _check_operators(tokens: list[str]) -> None:
    for before, token in zip(["", *tokens], tokens, strict=False):
        if token == "**" and before != ")":  # this would silently stand for the variable itself
            name = _restored(before, backticks=True)
            raise ValueError(f"for a power of {name}, write I({name}**2) or poly({name}, 2)")
        if "|" in token and not re.search(r"\w", token):
            raise ValueError(
                "a formula can have no random effects but one (1|subject), added with +"
            )
        if token == ".":
            raise ValueError("a formula must name its columns: . does not stand for all of them")


@functools.lru_cache(1024)
def syntax_tree(expression: str) -> ast.expr:
    """Return an expression's tree, in which ``column_of`` tells the names of columns."""
    try:
        tree = ast.parse(_aliased(expression).strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"cannot read {listing([expression])} in the formula; {_ADVICE}") from None
    if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > _MOST_NODES:
        raise ValueError(f"{listing([expression])} {_TOO_LONG}")
    return tree


def column_of(node: ast.AST) -> str | None:
    return _restored(node.id, backticks=False) if isinstance(node, ast.Name) else None


def source_of(node: ast.AST) -> str:
    return _restored(ast.unparse(node), backticks=True)


def _aliased(text: str) -> str:
    """Give each name that Python could not parse, or would normalise, one that it leaves alone."""

    def alias(match: re.Match[str]) -> str:
        piece = match[0]
        if piece[0] in "'\"%^":
            return "**" if piece == "^" else piece
        if piece in ("True", "False") or re.fullmatch(r"[\d.]+([eE]\d*)?", piece):
            return piece
        name = piece.strip("`")
        is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        return name if is_plain and not _ALIAS.search(name) else f"_column_{name.encode().hex()}_"

    return _PIECE.sub(alias, text)


def _restored(text: str, backticks: bool) -> str:
    spell: Callable[[str], str] = quoted if backticks else str
    return _ALIAS.sub(lambda match: spell(bytes.fromhex(match[1]).decode()), text)


def _spelled(expression: str, is_name: bool) -> str:
    if is_name:
        return quoted(_restored(expression, backticks=False))
    return _restored(expression, backticks=True)
