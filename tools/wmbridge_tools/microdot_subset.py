"""The part of microdot that the web page uses. The rest would stay in a board's RAM for nothing."""

import ast

# For the version that pyproject.toml pins. Its own server, cookies, files and sub-applications are left out.
_UNUSED = {
    "": "urlencode AsyncBytesIO abort redirect send_file",
    "NoCaseDict": "__delitem__ update",
    "MultiDict": "getlist",
    "Request": "stream json form files after_request",
    "Response": "types_map set_cookie delete_cookie redirect send_file",
    "URLPattern": "register_type __repr__",
    "HTTPException": "__repr__",
    "Microdot": "put patch query after_request after_error_request mount abort start_server run shutdown "
    "handle_request",
}


def _defined_name(node: ast.stmt) -> str | None:
    return ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else getattr(node, "name", None)


def subset(name: str, source: str) -> str:
    """Return one of microdot's files without what is unused. Line numbers stay, for tracebacks."""
    if name.endswith("__init__.py"):
        return ""  # it only gives shorter names
    lines = source.split("\n")
    tree = ast.parse(source)
    scopes = {"": tree.body} | {node.name: node.body for node in tree.body if isinstance(node, ast.ClassDef)}
    for scope, unused in _UNUSED.items():
        for node in scopes[scope]:
            if _defined_name(node) in unused.split():
                first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
                for number in range(first - 1, node.end_lineno or 0):
                    lines[number] = ""
    return "\n".join(lines)
