"""A formula as data. formulaic expands its operators; nothing in it is ever run as Python."""

import ast
import keyword
import re
from collections.abc import Callable
from dataclasses import dataclass

_PIECE = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|%in%|\^|[\w.]+""")
_ALIAS = re.compile(r"_column_([0-9a-f]*)_")
_ADVICE = "write a name with spaces or signs in `backticks`"


@dataclass(frozen=True)
class Formula:
    """Each term is the expressions that it multiplies; the intercept has none."""

    text: str
    terms: tuple[tuple[str, ...], ...]


def parse_formula(text: str) -> Formula:
    """Expand a formula into terms.

    >>> parse_formula("~ site * log(`body mass`)").terms
    ((), ('site',), ('log(`body mass`)',), ('site', 'log(`body mass`)'))
    """
    import formulaic
    from formulaic.parser.algos import tokenize

    if not text.strip(" ~"):
        raise ValueError("the formula is empty: name some columns, as in '~ age + diagnosis'")
    if text.partition("~")[0].strip() and "~" in _PIECE.sub("", text):
        raise ValueError(f"the counts are the response, so start the formula {text!r} at its ~")
    plain = _aliased(text)
    try:
        tokens = [token.token for token in tokenize(plain)]
        _check_operators(tokens)
        parsed = formulaic.Formula(plain)
    except (formulaic.errors.FormulaicError, SyntaxError, RecursionError) as error:
        reason = _restored(str(error).partition("\n")[0].removesuffix("."), quoted=True)
        raise ValueError(f"cannot read the formula {text!r} ({reason}); {_ADVICE}") from None
    terms = []
    for term in parsed:
        factors = [factor for factor in term.factors if str(term) != "1"]
        if any(factor.eval_method.value == "literal" for factor in factors):
            raise ValueError(f"a number cannot be part of the term {str(term)!r}; {_ADVICE}")
        terms.append(tuple(_spelled(f.expr, f.eval_method.value == "lookup") for f in factors))
    if not terms:
        raise ValueError(f"the formula {text!r} has no terms")
    return Formula(text, tuple(terms))


def _check_operators(tokens: list[str]) -> None:
    for before, token in zip(["", *tokens], tokens, strict=False):
        if token == "**" and before != ")":  # this would silently stand for the variable itself
            name = _restored(before, quoted=True)
            raise ValueError(f"for a power of {name}, write I({name}**2) or poly({name}, 2)")
        if "|" in token and not re.search(r"\w", token):
            raise ValueError("a formula cannot have random effects or parts, as with |")
        if token == ".":
            raise ValueError("a formula must name its columns: . does not stand for all of them")


def syntax_tree(expression: str) -> ast.expr:
    """Return an expression's tree, in which ``column_of`` tells the names of columns."""
    try:
        return ast.parse(_aliased(expression).strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(f"cannot read {expression!r} in the formula; {_ADVICE}") from None


def column_of(node: ast.AST) -> str | None:
    return _restored(node.id, quoted=False) if isinstance(node, ast.Name) else None


def source_of(node: ast.AST) -> str:
    return _restored(ast.unparse(node), quoted=True)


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


def _restored(text: str, quoted: bool) -> str:
    spell: Callable[[str], str] = _quoted if quoted else str
    return _ALIAS.sub(lambda match: spell(bytes.fromhex(match[1]).decode()), text)


def _quoted(name: str) -> str:
    is_bare = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in ("True", "False")
    return name if is_bare else f"`{name}`"


def _spelled(expression: str, is_name: bool) -> str:
    if is_name:
        return _quoted(_restored(expression, quoted=False))
    return _restored(expression, quoted=True)
