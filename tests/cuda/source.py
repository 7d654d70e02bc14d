"""The package's arithmetic for a device, found in its source: whatever uses JAX's operations or arrays."""

import ast
import re
from pathlib import Path

import secrjax

PACKAGE = Path(secrjax.__file__).parent
OPERATION = (
    r"\b(jnp|lax|jax\.(nn|random|scipy|ops|grad|value_and_grad|hessian|jac\w+|jvp|vjp|vmap|linearize))\b"
)


def device_functions():
    """The name of each, as "spatial/model/hazard.py: Kernel.real", by its file and first line."""
    found = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        for name, node in _functions(ast.parse(path.read_text(encoding="utf-8"))):
            if _is_for_a_device(node):
                first = min(one.lineno for one in (node, *node.decorator_list))
                found[str(path), first] = f"{path.relative_to(PACKAGE).as_posix()}: {name}"
    return found


def _functions(scope, prefix=""):
    for node in scope.body:
        if isinstance(node, ast.ClassDef):
            yield from _functions(node, f"{prefix}{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node


def _is_for_a_device(node):
    body = [one for one in node.body if not isinstance(getattr(one, "value", None), ast.Constant)]
    if not body or isinstance(body[0], ast.Raise):  # abstract
        return False
    returned = re.sub(r"Callable\[.*", "", ast.unparse(node.returns)) if node.returns else ""
    used = (ast.unparse(one) for part in body for one in ast.walk(part) if isinstance(one, ast.Attribute))
    return bool(re.search(r"\bArray\b", returned)) or any(re.match(OPERATION, name) for name in used)
