"""Which of a file's names can be changed in a copy of a step just as they would be in the file.

A copy runs its own functions and constants again, and nothing else. So a name is out of reach if
the file's other code uses it on import: in a default argument, a class, or a later assignment.
"""

import ast
from collections import defaultdict
from collections.abc import Collection, Iterator

Definition = ast.FunctionDef | ast.Assign


def defined_by(node: Definition) -> set[str]:
    if isinstance(node, ast.FunctionDef):
        return {node.name}
    return {each.id for t in node.targets for each in ast.walk(t) if isinstance(each, ast.Name)}


def out_of_reach(module: ast.Module, copied: Collection[Definition], step: ast.AST) -> set[str]:
    """`copied` are the definitions that a copy runs again. The file may use `step` freely."""
    functions = [node for node in module.body if isinstance(node, ast.FunctionDef)]
    deferred = {*copied, *functions}

    def mentions(node: ast.AST) -> Iterator[str]:
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.alias):
            yield node.asname or node.name
        elif node in deferred:
            if isinstance(node, ast.FunctionDef):
                for each in (node.args, *node.decorator_list):
                    yield from mentions(each)
        elif not (isinstance(node, ast.If) and "__main__" in ast.unparse(node.test)):
            for child in ast.iter_child_nodes(node):
                yield from mentions(child)

    uses: defaultdict[str, set[str]] = defaultdict(set)
    for node in deferred - {step}:
        inside = node.body if isinstance(node, ast.FunctionDef) else [node.value, *node.targets]
        for name in defined_by(node):
            uses[name].update(each for child in inside for each in mentions(child))
    found, waiting = set(), set(mentions(module))
    while waiting:
        found |= waiting
        waiting = {each for name in waiting for each in uses[name]} - found
    return found
