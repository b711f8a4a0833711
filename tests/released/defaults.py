"""The default values of the public interface, which a release records beside its names."""

import inspect

import typer

import carbonx_graph
from carbonx_graph.cli.main import app
from carbonx_graph.service.config import Config
from carbonx_graph.service.web.app import build_app


def defaults():
    """Give the default of each argument, flag and parameter of a route, as text."""
    offered = {name: getattr(carbonx_graph, name) for name in carbonx_graph.__all__}
    offered |= {f"Store.{name}": one for name, one in vars(carbonx_graph.Store).items() if name[0] != "_"}
    found = {}
    for name, function in offered.items():
        if inspect.isfunction(function) or name == "Store":
            for parameter in inspect.signature(function).parameters.values():
                if parameter.default is not parameter.empty:
                    found[f"{name}({parameter.name})"] = parameter.default
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"carbonx {name} {one.opts[0]}": one.default for one in command.params if not one.required}
    for path, operations in build_app(Config()).openapi()["paths"].items():
        for method, operation in operations.items():
            for parameter in operation.get("parameters", ()):
                if "default" in parameter["schema"]:
                    found[f"{method.upper()} {path} {parameter['name']}"] = parameter["schema"]["default"]
    return {name: str(value) for name, value in sorted(found.items())}
