"""An overview of a study as a page, a record and tables, which end with what to run next."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from distmle.core.data.columns import TypedColumn
from distmle.core.data.spellings import listing
from distmle.core.mixture.embedding import shallow_limit
from distmle.core.mixture.overview import MOST_TESTED, TEST_KEYS, Overview
from distmle.io.wording import counted
from distmle.notes import Note, flag_words, shell_line
from distmle.report.page import Page, Part, Table
from distmle.report.result import Columns, Report, plain
from distmle.report.rows import by_column, by_row
from distmle.report.text import shortened, shortened_all

MOST_GROUPS, MOST_LISTED, MOST_DRAWN = 12, 15, 20_000
_TECHNICAL = re.compile("batch|run|plate|lane|protocol|center|centre|kit|platform", re.IGNORECASE)


def report(
    found: Overview, color: str | None = None, source: Sequence[str] | None = None
) -> Report:
    """``source`` has the words that read this study, if the next steps are to be commands."""
    named = {each.name: each for each in (TypedColumn("depth", 1.0 * found.depths), *found.columns)}
    if color is not None and color not in named:
        template = "{color=name} is not among the columns that vary: {known}"
        raise ValueError(Note("no_column", template, name=color, known=listing([*named], 20)))
    few = [each for each in found.columns if 0 < len(each.levels or ()) <= MOST_GROUPS]
    few.sort(key=lambda each: each.name in found.likely_subjects)
    chosen = named[color] if color else [*few, *found.columns, named["depth"]][0]
    view = OverviewView(found, chosen, chosen if chosen in few else next(iter(few), None), source)
    tables = {"samples": view.samples, "columns": view.columns, "pairs": view.pairs}
    return Report(
        view.page, view.record, tables | {"features": view.features}, view.figure, None, view.html
    )


@dataclass(frozen=True)
class OverviewView:
    """``color`` is the column that colours the map, and ``group`` the factor that groups."""

    found: Overview
    color: TypedColumn
    group: TypedColumn | None
    source: Sequence[str] | None

    def groups(self) -> dict[str, np.ndarray]:
        """Return which samples, of those with counts, each group has."""
        filled, group = self.found.depths > 0, self.group
        if group is None:
            return {"all": filled}
        own = {level: filled & (group.values == at) for at, level in enumerate(group.levels or ())}
        return {level: rows for level, rows in own.items() if rows.any()} or {"all": filled}

    def samples(self) -> Columns:
        found, (x, y) = self.found, self.found.points.T
        placed = {"id": found.ids, "depth": found.depths, "axis_1": x, "axis_2": y}
        return placed | {"unusual": found.reasons != "", "reason": found.reasons}

    def columns(self) -> Columns:
        roles = dict.fromkeys(self.found.likely_subjects, "looks like subjects") | self.found.unused
        rows = [*self.found.tests, *({"column": name} for name in self.found.unused)]
        rows = [row | {"note": roles.get(row["column"], "")} for row in rows]
        return by_column(rows, (*TEST_KEYS, "note"))

    def pairs(self) -> Columns:
        keys = ("first", "second", "association")
        return {key: [pair[at] for pair in self.found.pairs] for at, key in enumerate(keys)}

    def features(self) -> Columns:
        means = {x: self.found.main_shares[own].mean(axis=0) for x, own in self.groups().items()}
        return {"feature": self.found.main_features} | {f"mean_share[{x}]": means[x] for x in means}

    def figure(self, with_map: bool = True) -> Any:
        from distmle.report.plots.explore import draw_overview

        return draw_overview(self, with_map)

    def record(self) -> dict[str, Any]:
        found, depths = self.found, np.quantile(self.found.depths, [0, 0.5, 1])
        odd = {key: values[found.reasons != ""] for key, values in self.samples().items()}
        return {
            "n_samples": found.n_in_all,
            "n_explored": len(found.ids),
            "n_features": found.n_features,
            "depth": dict(zip(("min", "median", "max"), depths, strict=True)),
            "axis_shares": found.axis_shares,
            "unusual": by_row(odd),
            "subject": found.subject,
            "columns": by_row(self.columns()),
            "pairs": by_row(self.pairs()),
            "group": self.group and self.group.name,
            "features": by_row(self.features()),
            "notes": self._notes(),
            "next": self._next(),
        }

    def page(self) -> Page:
        found, record = self.found, self.record()
        size = f"{counted(found.n_in_all, 'sample')} x {counted(found.n_features, 'feature')}"
        depths = "Depths run from {min:,.0f} to {max:,.0f}, with a median of {median:,.0f}."
        first, second = found.axis_shares
        axes = f"The map's two axes hold {first:.0%} and {second:.0%} of the variation."
        parts: list[Part] = [f"{size}. {depths.format(**record['depth'])} {axes}"]
        odd = [[x["id"], f"{x['depth']:,}", f"far too {x['reason']}"] for x in record["unusual"]]
        header = ["unusual sample", "depth", "why"]
        parts += _listed(header, odd, (0, 2)) or ["No sample is unusual."]
        tests = [_test_cells(row) for row in record["columns"] if np.isfinite(row["r_squared"])]
        by = "" if found.subject is None else f" by {shortened(found.subject)}"
        header = ["column", "share of variation", "by chance", f"p-value{by}", ""]
        unused = [f"{shortened(name)} {why}" for name, why in found.unused.items()]
        parts += [*_listed(header, tests, (0, 4)), unused[:MOST_LISTED]]
        pairs = [[a, shortened(b), f"{strength:.2f}"] for a, b, strength in found.pairs]
        parts += _listed(["column", "goes with", "strength, 0 to 1"], pairs, (0, 1))
        groups = self.groups()
        largest = sorted(groups, key=lambda name: -groups[name].sum())[:5]
        shares = [
            [row["feature"], *(f"{row[f'mean_share[{x}]']:.1%}" for x in largest)]
            for row in record["features"]
        ]
        by = "" if self.group is None else f" by {shortened(self.group.name, 18)}"
        parts += _listed([f"mean share{by}", *shortened_all(largest, 14)], shares, (0,))
        notes = [Note("sentence", "Note: {note}.", note=note) for note in record["notes"]]
        return Page([*parts, *notes, ["To run next:", *(f"  {step}" for step in record["next"])]])

    def _notes(self) -> list[str]:
        found, n, said = self.found, len(self.found.ids), list[str]()
        if n < found.n_in_all:
            said.append(f"this is of a random sample of {n:,} of the {found.n_in_all:,} samples")
        if found.tests and n > MOST_TESTED:
            said.append(f"the columns were tested on a random {MOST_TESTED:,} samples")
        if found.subject is None and found.likely_subjects:
            template = (
                "{name!r} looks like repeated subjects, but the p-values take the samples as "
                "independent, and may be far too small: pass {subject=name}"
            )
            said.append(Note("subjects", template, name=found.likely_subjects[0]))
        if found.follows_order:
            said.append(
                "the map goes with the order of the samples more than with any column. If they "
                "were collected or sequenced in that order, there may be an unrecorded batch"
            )
        return said

    def _next(self) -> list[str]:
        """Suggest the leading column as the question, adjusted for others that matter."""
        found, subjects = self.found, self.found.likely_subjects
        clear = {row["column"] for row in found.tests if row["p_value"] <= 0.05}
        usable = [x for x in found.columns if x.name not in subjects and x.missing.mean() < 0.2]
        batch = [x for x in usable if x.levels and _TECHNICAL.search(x.name)]
        usable = [x for x in usable if len(x.levels or ()) <= min(MOST_GROUPS, len(found.ids) / 2)]
        term = next((x.name for x in usable if x not in batch), None)
        pairs = [{a, b} for a, b, strength in found.pairs if strength > 0.8]
        same = {name for pair in pairs if term in pair for name in pair}
        others = [x.name for x in usable if x.name in clear - same - {term}]
        others = others[: min(2, len(found.ids) // 20)]
        batched = {"batch": batch[0].name} if batch and batch[0].name in clear - same else {}
        by_subject = {"subject": subjects[0]} if subjects else {}
        steps: list[tuple[str, dict[str, Any]]] = [("cluster", batched)]
        if term is not None and term != "label":
            quoted = (x if x.isidentifier() else f"`{x}`" for x in [*others, term])
            model = {"formula": f"~ {' + '.join(quoted)}"} | by_subject
            steps += [("regress", model), ("differential", model | {"term": term})]
        is_labelled = any(x.name == "label" for x in found.columns)
        steps.append(("evaluate", {"cv": 5, **by_subject}) if is_labelled else ("compare", {}))
        limit = int(shallow_limit(found.depths)) + 1
        deep = {"min_depth": limit} if "shallow" in found.reasons and not found.is_text else {}
        return [self._step(name, settings, deep) for name, settings in steps]

    def _step(self, name: str, settings: dict[str, Any], reading: dict[str, Any]) -> str:
        if self.source is not None:
            flags = [word for pair in (reading | settings).items() for word in flag_words(*pair)]
            return shell_line(["distmle", name, *self.source, *flags])
        study = "".join(f"distmle.read(study, {key}={value})" for key, value in reading.items())
        calls = {
            "cluster": "CountMixture().fit(",
            "evaluate": "evaluate(distmle.CountClassifier(), ",
        }
        words = [study or "study", *(f"{key}={value!r}" for key, value in settings.items())]
        return f"distmle.{calls.get(name, f'{name}(')}{', '.join(words)})"

    def html(self) -> str:
        """Return the map that answers to the mouse, and the other figures as a picture."""
        from distmle.report.document import picture
        from distmle.report.plots.maps import GREY, PALETTE

        found = self.found
        rows = np.random.default_rng(0).permutation(np.flatnonzero(found.depths))
        rows = rows[np.argsort(found.reasons[rows] != "", kind="stable")][-MOST_DRAWN:]
        order = np.arange(len(found.ids)) + 1.0
        added = [TypedColumn("depth", 1.0 * found.depths), TypedColumn("order", order)]
        columns = [self.color, *(x for x in [*found.columns, *added] if x.name != self.color.name)]
        shown = {
            "ids": list(map(str, found.ids[rows])),
            "points": found.points[rows].round(5),
            "depths": found.depths[rows],
            "reasons": found.reasons[rows],
            "shares": found.axis_shares,
            "columns": [
                {"name": x.name, "levels": x.levels, "values": x.values[rows]} for x in columns
            ],
            "total": np.count_nonzero(found.depths),
            "palette": PALETTE,
            "grey": GREY,
        }
        # With no "<" in the data, nothing in a name can end the script.
        data = json.dumps(plain(shown), separators=(",", ":")).replace("<", "\\u003c")
        page = files(__package__).joinpath("explore.html").read_text("utf-8")
        rest = picture(self.figure(with_map=False), "The columns, depths and main features")
        return page.replace("DATA", data, 1) + rest


def _test_cells(row: dict[str, Any]) -> list[str]:
    shares = (f"{row[key]:.1%}" for key in ("r_squared", "by_chance"))
    return [row["column"], *shares, f"{row['p_value']:.2g}".replace("nan", "-"), row["note"]]


def _listed(header: list[str], rows: list[list[Any]], left: Sequence[int]) -> list[Part]:
    names = shortened_all([row[0] for row in rows[:MOST_LISTED]], 32)
    more = f"and {len(rows) - MOST_LISTED:,} more" if len(rows) > MOST_LISTED else ""
    shown = [[name, *row[1:]] for name, row in zip(names, rows, strict=False)]
    return [Table(header, shown, left, more)] if rows else []
