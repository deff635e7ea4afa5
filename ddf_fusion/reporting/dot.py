"""Factor graphs as Graphviz text."""

from collections.abc import Mapping

import numpy as np

from ddf_fusion.graph.factor_graph import FactorGraph
from ddf_fusion.graph.sum_product import marginals


def to_dot(graphs: Mapping[str, FactorGraph]) -> str:
    """Draw each graph in a titled box. A variable shows its largest standard deviation."""
    lines = ["graph factors {", '  graph [fontname="sans"]; node [fontname="sans"];']
    for box, (title, graph) in enumerate(graphs.items()):
        lines += [f"  subgraph cluster_{box} {{", f'    label="{_text(title)}";']
        nodes = {name: f"v{box}_{number}" for number, name in enumerate(graph.scope.names)}
        for name, marginal in marginals(graph).items():
            deviation = np.sqrt(marginal.matrix.diagonal().max())
            lines.append(f'    {nodes[name]} [label="{_text(name)}\\nsd {deviation:.3g}"];')
        for number, factor in enumerate(graph.factors):
            node = f"f{box}_{number}"
            lines.append(
                f'    {node} [label="", shape=square, style=filled, color=black, width=0.15];'
            )
            lines += [f"    {node} -- {nodes[name]};" for name in factor.scope.names]
        lines.append("  }")
    return "\n".join([*lines, "}", ""])


def _text(name: str) -> str:
    escaped = name.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return escaped.replace("\n", "\\n")
