"""Which names can be changed in a copy of a step just as they would be in their file.

A copy runs its own functions and constants again, and nothing else. So a name is out of reach if
other code uses it on import, as in a default argument, a class or an equation, or gets it by a way
that the copy does not follow. Equal names are taken to be the same, which errs on the safe side.
"""

import ast
from collections import defaultdict
from collections.abc import Collection, Iterator

Definition = ast.FunctionDef | ast.Assign


def defined_by(node: Definition) -> set[str]:
    if isinstance(node, ast.FunctionDef):
        return {node.name}
    return {name for target in node.targets for name in names_in(target)}


def out_of_reach(
    modules: Collection[ast.Module], copied: Collection[Definition], step: ast.AST
) -> set[str]:
    """`copied` are the definitions that a copy runs again. The files may use `step` freely."""
    functions = [
        node for each in modules for node in each.body if isinstance(node, ast.FunctionDef)
    ]
    deferred = {*copied, *functions}
    uses: defaultdict[str, set[str]] = defaultdict(set)
    for node in deferred - {step}:
        inside = node.body if isinstance(node, ast.FunctionDef) else [node.value, *node.targets]
        for name in defined_by(node):
            uses[name].update(each for child in inside for each in _run_now(child, deferred))
    waiting: set[str] = set()
    for module in modules:
        waiting.update(_run_now(module, deferred), _taken_from_modules(module))
        imported = _imported(module)
        for name, original in imported.items():
            uses[name].add(original)
        for node in copied:
            if isinstance(node, ast.Assign):  # an import takes a constant's value, not its name
                elsewhere = () if node in module.body else names_in(module)
                waiting |= defined_by(node) & {*imported, *imported.values(), *elsewhere}
    found: set[str] = set()
    while waiting:
        found |= waiting
        waiting = {each for name in waiting for each in uses[name]} - found
    return found


def _run_now(node: ast.AST, deferred: Collection[ast.AST]) -> Iterator[str]:
    """The names in the code, less the bodies of `deferred` definitions and a script's main part."""
    if isinstance(node, ast.Name):
        yield node.id
    elif node in deferred:
        if isinstance(node, ast.FunctionDef):
            for each in (node.args, *node.decorator_list):
                yield from _run_now(each, deferred)
    elif not (isinstance(node, ast.If) and "__main__" in ast.unparse(node.test)):
        for child in ast.iter_child_nodes(node):
            yield from _run_now(child, deferred)


def _imported(module: ast.Module) -> dict[str, str]:
    aliases = (node for node in ast.walk(module) if isinstance(node, ast.alias))
    return {each.asname or each.name: each.name for each in aliases}


def _taken_from_modules(module: ast.Module) -> Iterator[str]:
    imported = _imported(module)
    for node in ast.walk(module):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in imported:
            yield node.attr


def names_in(tree: ast.AST) -> Iterator[str]:
    return (node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
