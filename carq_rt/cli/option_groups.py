"""Options in groups: each is declared once for all commands, and has its heading in the help."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_type_hints

from typer.core import TyperCommand

from carq_rt.cli.output import option

# The help starts with what a newcomer needs, then has the options that no heading names.
_FIRST = ("scenario", "snr_db", "plr", "modes", "relays", "plan", "scheme", "output")
_HEADINGS = {
    "The run": "seed open_loop phy_loss_db save_plan save_learned",
    "The channel": "rd_snr_db sr_snr_db fading doppler shadowing_db interference "
    "interference_slots",
    "The radio": "min_power_db max_power_db power_step_db streams width_mhz guard_ns silence",
    "Reports of the SNR": "csi feedback_delay estimation_noise_db predict sr_reports",
    "Repeats and traffic": "max_transmissions source_repeats combining max_wait relay_outage bler "
    "load max_delay",
    "Reading a recording": "column unit minus noise_dbm missing where trace_format rd sr rd_column "
    "sr_column rd_where sr_where align gaps resample_ms sample_ms time_unit",
    "Faults": "control_loss control_delay control_duplicate control_reorder frame_loss "
    "highest_mode",
    "Hosts": "transport endpoints key insecure libzmq busy_poll",
}
_HEADING_OF = {name: heading for heading, names in _HEADINGS.items() for name in names.split()}


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[Any]] = {name: [] for name in ("Arguments", "Options", *_HEADINGS)}
        for each in sorted(self.get_params(ctx), key=lambda each: each.name not in _FIRST):
            usual = "Arguments" if each.param_type_name == "argument" else "Options"
            groups[_HEADING_OF.get(each.name or "", usual)].append(each.get_help_record(ctx))
        for heading, records in groups.items():
            if any(records):
                with formatter.section(heading):
                    formatter.write_dl(list(filter(None, records)))
        if any(link in str(groups) for link in ("S-D", "R-D", "S-R")):
            formatter.write_paragraph()
            formatter.write_text(
                "S is the source, R a relay and D the destination, so S-D is the direct link."
            )


def setting(metavar: str | None, text: str, default: object = None) -> Any:
    """The default of a parameter or a field, which makes it the option of the same name."""
    return dataclasses.field(default=default, metadata={"metavar": metavar, "text": text})


def switch(text: str, default: bool | None = False) -> Any:
    """A `setting` without a value. One whose default is None has a ``--no-`` form too."""
    return setting(None, text, default)


def option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each `setting` as an option, and each dataclass parameter as its fields."""
    signature = inspect.signature(command, eval_str=True)
    groups: dict[str, type] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in signature.parameters.items():
        if isinstance(kind := parameter.annotation, type) and dataclasses.is_dataclass(kind):
            groups[name] = kind
            hints = get_type_hints(kind, include_extras=True)
            flat += [_parameter(f.name, hints[f.name], f) for f in dataclasses.fields(kind)]
        else:
            flat.append(_parameter(name, kind, parameter.default))

    @functools.wraps(command)
    def regrouped(**values: Any) -> None:
        built = {
            name: kind(**{field.name: values.pop(field.name) for field in dataclasses.fields(kind)})
            for name, kind in groups.items()
        }
        command(**built, **values)

    regrouped.__signature__ = signature.replace(parameters=flat)  # type: ignore[attr-defined]
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped


def _parameter(name: str, hint: Any, default: object) -> inspect.Parameter:
    if isinstance(field := default, dataclasses.Field):
        default, flag = field.default, name.replace("_", "-")
        if field.metadata:
            both = default is None and field.metadata["metavar"] is None
            hint = Annotated[hint, option(f"--{flag}" + f"/--no-{flag}" * both, **field.metadata)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=hint)
