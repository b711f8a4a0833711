"""An import-linter contract of layers that also sees the modules that registries load by name."""

import ast
import re
from pathlib import Path

from grimp import ImportGraph
from importlinter import ContractCheck
from importlinter.contracts.layers import LayersContract

PACKAGE = Path(__file__).parents[1] / "carbonx_graph"
# An entry point, such as "adapters.mlp.model:Mlp", from the package's root or from the module's folder.
TARGET = re.compile(r"([a-z_][\w.]*):[A-Za-z]\w*")


class LayersWithRegistries(LayersContract):
    """Counts each entry point in a string as an import."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        for path in PACKAGE.rglob("*.py"):
            importer = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Constant) and (found := TARGET.fullmatch(str(node.value))):
                    homes = {f"{home}.{found[1]}" for home in (PACKAGE.name, importer.rpartition(".")[0])}
                    for imported in homes & graph.modules:
                        graph.add_import(
                            importer=importer,
                            imported=imported,
                            line_number=node.lineno,
                            line_contents=found[0],
                        )
        return super().check(graph, verbose)
