"""`--treatments FILE`: what was applied, and when."""

import dataclasses
import re
from pathlib import Path
from typing import Annotated

import mosquitojax as mj
from mosquitojax.cli.options.groups import assignments, option
from mosquitojax.core.errors import MosquitoJaxError, warn

_OPTIONS = (
    "(Of the options, only --treatment reaches this file. For any other, tidy it first with "
    "`mosquitojax read`.)"
)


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
        from mosquitojax.core.quantities import controls_of
        from mosquitojax.data.records.doses import read_doses

        if self.treatments is None:
            if self.treatment or self.treatment_duration is not None:
                raise MosquitoJaxError("--treatment and its duration need --treatments FILE.")
            return None
        check_controlled(model)
        usual = model.control_problem.get("duration", 1.0)
        duration = usual if self.treatment_duration is None else self.treatment_duration
        controls = list(controls_of(model).places)
        columns = assignments(self.treatment, "--treatment")
        try:
            doses, doubts = read_doses(self.treatments, controls, columns, at_once=duration == 0)
        except MosquitoJaxError as error:
            raise MosquitoJaxError(f"In the file of treatments: {error} {_OPTIONS}") from error
        for doubt in doubts:
            elsewhere = set(re.findall(r"--[a-z]+", doubt)) - {"--treatment"}
            warn(f"In the file of treatments: {doubt} {_OPTIONS if elsewhere else ''}".strip())
        return mj.Treatments(doses, duration=duration)
