"""`--treatments FILE`: what was applied, and when."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import mosquitojax as mj
from mosquitojax.cli.options.groups import assignments, option
from mosquitojax.core.errors import MosquitoJaxError, check_known, warn

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass
class TreatmentOptions:
    """A record of doses."""

    treatments: Annotated[
        Path | None, option("FILE", "A table of doses by date, with a column for each control.")
    ] = None
    treatment: Annotated[
        list[str] | None,
        option(
            "CONTROL=COLUMN", "The column of a control, if it has another name. May be repeated."
        ),
    ] = None
    treatment_duration: Annotated[
        float | None,
        option(
            "TIME", "How long each dose lasts; 0 for at once. By default as in the model's plans."
        ),
    ] = None

    def load(self, model: "mj.Model") -> "mj.Treatments | None":
        """The record, or None without a file."""
        from mosquitojax.control.checks import check_controlled

        if self.treatments is None:
            if self.treatment or self.treatment_duration is not None:
                raise MosquitoJaxError("--treatment and its duration need --treatments FILE.")
            return None
        check_controlled(model)
        try:
            doses = _read(self.treatments, model, assignments(self.treatment, "--treatment"))
        except MosquitoJaxError as error:
            raise MosquitoJaxError(
                f"In the file of treatments: {error} (Of the options, only --treatment reaches "
                "this file. For any other, tidy it first with `mosquitojax read`.)"
            ) from error
        usual = model.control_problem.get("duration", 1.0)
        given = self.treatment_duration
        return mj.Treatments(doses, duration=usual if given is None else given)


def _read(path: Path, model: "mj.Model", columns: dict[str, str]) -> "dict[str, pd.Series]":
    from mosquitojax.core.quantities import controls_of
    from mosquitojax.data.reader import read_with_account, value_names
    from mosquitojax.data.reading.request import Request

    controls = list(controls_of(model).places)
    check_known("control", columns, controls)
    every, numeric = value_names(path)
    named = {name.lower(): name for name in every}
    if not columns and {"control", "dose"} <= named.keys():  # As in a plan's calendar.
        request = Request.checked(value="dose", by="control", aggregate="sum")
        return {str(name): doses for name, doses in read_with_account(path, request)[0].items()}
    if not columns:
        columns = {name: named[name.lower()] for name in controls if name.lower() in named}
        if not columns and len(numeric) == len(controls) == 1:
            columns = {controls[0]: numeric[0]}
        if not columns:
            raise MosquitoJaxError(
                f"No column is named as a control ({', '.join(controls[:8])}). Say which holds the "
                f"doses, as in --treatment {controls[0]}={(numeric or every)[-1]}."
            )
        if unused := [name for name in numeric if name not in columns.values()]:
            warn(f"In the file of treatments, {', '.join(unused)} is no control, and was left out.")
    # A record has gaps and repeats by its nature, so the reader's doubts of a series do not apply.
    return {
        name: read_with_account(path, Request.checked(value=column, aggregate="keep"))[0]
        for name, column in columns.items()
    }
