"""Events: what a scenario schedules and what `droopnet inject` sends."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from droopnet_core.scenario.clock_events import ClockAction
from droopnet_core.scenario.grid_events import GridAction


def _lower_case_action(value: Any) -> Any:
    if isinstance(value, dict) and isinstance(value.get("do"), str):
        return {**value, "do": value["do"].lower()}
    return value


AnyAction = GridAction | ClockAction
Event = Annotated[AnyAction, Field(discriminator="do"), BeforeValidator(_lower_case_action)]
