"""A regression in a model file. Its formula is stored as the plain data of its encoding."""

import numpy as np

from distmle.api.regression import Regression, fitted_of
from distmle.core.regression.alphas import Faces, Model
from distmle.core.regression.encoding import Column, Encoding, columns_read
from distmle.core.regression.fitted import Fitted
from distmle.core.regression.shares import GroupShares, SampleGroups
from distmle.core.regression.term_tests import TermTest
from distmle.core.regression.variables import Variable
from distmle.io.model_file.records import Record, build, check_indices, plain_record
from distmle.settings.inference import ERRORS

public = Regression


def record_of(regression: Regression) -> Record:
    fitted = fitted_of(regression)
    encoding, model, shares = fitted.encoding, fitted.model, fitted.shares
    return {
        **plain_record(fitted),
        "encoding": {
            "formula": encoding.formula,
            "variables": list(map(plain_record, encoding.variables)),
            "columns": list(map(plain_record, encoding.columns)),
        },
        "model": {**plain_record(model), "faces": plain_record(model.faces)},
        "tests": list(map(plain_record, fitted.tests)),
        "shares": shares and {**plain_record(shares), "groups": plain_record(shares.groups)},
    }


def from_record(content: Record) -> Fitted:
    encoding, model, shares = content["encoding"], content["model"], content.get("shares")
    variables = tuple(build(Variable, variable) for variable in encoding["variables"])
    columns = tuple(
        build(Column, c, parts=tuple(map(tuple, c["parts"]))) for c in encoding["columns"]
    )
    fitted: Fitted = build(
        Fitted,
        content,
        encoding=Encoding(encoding["formula"], variables, columns),
        model=build(Model, model, faces=build(Faces, model["faces"])),
        absent=tuple(map(tuple, content["absent"])),
        tests=tuple(build(TermTest, test) for test in content["tests"]),
        shares=shares and build(GroupShares, shares, groups=build(SampleGroups, shares["groups"])),
    )
    _check(fitted)
    return fitted


def _check(fitted: Fitted) -> None:
    variables, columns, model = fitted.encoding.variables, fitted.encoding.columns, fitted.model
    columns_read(variables)  # refuses whatever a formula may not hold
    ERRORS.check(fitted.errors)
    check_indices(fitted.support, fitted.n_features, fitted.n_present)
    width, n_faces = len(columns), len(fitted.absent)
    tables = (model.coefficients, fitted.model_errors, fitted.sandwich_errors)
    agree = [
        *(table.shape == (len(fitted.support), width) for table in tables),
        (model.basis.shape, fitted.limits.shape) == ((width, width), (n_faces, width)),
        model.faces.outside.shape == (n_faces, width, width),
        fitted.face_of.shape == fitted.support.shape
        and np.isin(fitted.face_of, range(n_faces)).all(),
        fitted.feature_names is None or len(fitted.feature_names) == fitted.n_features,
        set(fitted.flat) <= set(range(width)),
        *(test.term in fitted.encoding.terms for test in fitted.tests),
        *(
            0 <= which < len(variables[at].levels or range(variables[at].degree))
            for column in columns
            for at, which in column.parts
        ),
    ]
    if (shares := fitted.shares) is not None:
        n = len(shares.groups.names)
        agree += [
            {a.shape for a in (shares.observed, shares.fitted, shares.far)}
            == {(n, len(fitted.support))},
            (shares.groups.forms.shape, shares.groups.bounds.shape) == ((n, width), (n, 2)),
            getattr(fitted.relative_margins, "shape", None) == tables[0].shape
            and shares.sizes.shape == (n,),
        ]
    if not all(agree):
        raise ValueError("its parameters and its design differ in shape")
