"""Observes the public names, their arguments, and the attributes of the objects they return."""

import inspect

import msgspec

import carq_rt


def signature(function):
    """Each way to pass each argument, its default, and which arguments have none."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        # Compiled code in early releases has no signature, so `decisions.py` calls it in every way.
        return {}
    found = {"required": []}
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            found[parameter.kind.description] = True
            continue
        found[parameter.name] = ways = {}
        if parameter.kind != parameter.POSITIONAL_ONLY:
            ways["by_name"] = True
        if parameter.kind != parameter.KEYWORD_ONLY:
            ways["position"] = position
        if parameter.default is parameter.empty:
            found["required"].append(parameter.name)
        else:
            ways["default"] = msgspec.to_builtins(parameter.default)
    return found


def members(instance):
    """Its public attributes, and its methods with their signatures."""
    inherited = {*dir(tuple)} if isinstance(instance, tuple) else {*dir(Exception)}
    names = [name for name in dir(instance) if not name.startswith("_") and name not in inherited]
    if hasattr(type(instance), "__enter__"):
        names.append("__enter__")
    values = {name: getattr(instance, name) for name in names}
    return {
        name: signature(value) if inspect.isroutine(value) else "attribute"
        for name, value in values.items()
    }


def observe(plans, scratch):
    plan = carq_rt.Plan.load(plans / "direct-textbook.json")
    controller = carq_rt.Controller(plan, "source")
    controller.decide(12.3)
    (endpoints := scratch / "node.toml").write_text(
        f'[radio]\naddress = "ipc://{scratch}/air"\n[source]\nstatus = "ipc://{scratch}/status"'
    )
    with carq_rt.Node(plan, "source", endpoints) as node:
        instances = {
            "Controller": controller,
            "Controller.explain()": controller.explain(),
            "ControllerBank": carq_rt.ControllerBank(plan, 2),
            "InfeasibleError": carq_rt.InfeasibleError("no plan"),
            "LogNormal": carq_rt.LogNormal(4),
            "Mode": plan.scenario.modes.modes[0],
            "ModeTable": plan.scenario.modes,
            "Nakagami": carq_rt.Nakagami(2),
            "Node": node,
            "Plan": plan,
            "Plan.predicted": plan.predicted,
            "Plan.source": plan.source,
            "Plan.source.segments[0]": plan.source.segments[0],
            "Recorded": carq_rt.Recorded.from_samples([10, 12]),
            "Rician": carq_rt.Rician(3),
            "Scenario": plan.scenario,
            "Step": carq_rt.Step(slot=1),
            "compare()[0]": carq_rt.compare(schemes=["direct"], values=[10], slots=100)[0],
            "read_trace()": carq_rt.read_trace([10.0, 12.0]),
            "replay()": carq_rt.replay([10.0, 12.0] * 50, plan=plan),
            "simulate()": carq_rt.simulate(plan, slots=100),
        }
        described = {name: members(instance) for name, instance in instances.items()}
    return {
        "names": {name: signature(getattr(carq_rt, name)) for name in carq_rt.__all__},
        "members": described,
        "explain_order": {name: at for at, name in enumerate(controller.explain()._fields)},
        "intervals": dict.fromkeys(instances["simulate()"].intervals, True),
        "errors": {
            "InputError is a ValueError": issubclass(carq_rt.InputError, ValueError),
            "InfeasibleError is one": issubclass(carq_rt.InfeasibleError, carq_rt.InputError),
        },
        "scenarios": {
            name: msgspec.to_builtins(carq_rt.load_scenario(name)) for name in ("textbook", "field")
        },
    }
