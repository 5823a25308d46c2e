"""One scenario as a change to another: `extends`, `variants` and --set."""

from __future__ import annotations

from msproj.errors import InputError, Place
from msproj.scenario.document import Node
from msproj.scenario.quantity import SOURCES, Part, as_part

_POINTS = ("by_age", "by_year")
# Sections that may be written as just their main quantity. Its key comes first, and then those that stand beside it.
_FIT, _IMPROVEMENT, _TOTAL = (
    ("rates", "events", "exposure", "years", "ages"),
    ("rate", "base_year"),
    ("weight", "plus", "event"),
)
# Mappings that are no quantity, though a key of theirs may be spelt like a source: estimate.model, columns.events.
_NOT_QUANTITIES = (
    "estimate",
    "columns",
    "where",
    "drop",
    "pattern",
    "labels",
    "covariates",
    "categories",
    "totals",
    "groups",
    "variants",
)
# What a part is for, and how it was measured. These stay when a change gives the part another source.
_MEANING = "sex age state from to year cause dimension select age_at timing among interval"


def merged(base: Node, change: Node) -> Node:
    """Mappings change key by key. Anything else is replaced, and an empty value removes its key."""
    return _merged(base, change, (), _meaning(base))


def _meaning(tree: Node) -> set[str]:
    states = tree.value.get("states")
    return {*_MEANING.split(), *(states.value if states and isinstance(states.value, dict) else ())}


def _merged(base: Node, change: Node, path: tuple[str, ...], meaning: set[str]) -> Node:
    key = path[-1] if path else ""
    base, change = _in_one_form(base, change, path)
    if key == "changes" and isinstance(base.value, list) and isinstance(change.value, list):
        return Node(base.value + change.value, change.place)  # a change comes on top of the baseline's own
    if not isinstance(change.value, dict):
        return change
    sources = set() if key in _NOT_QUANTITIES or _has(base, *_section(path)) else change.value.keys() & set(SOURCES)
    if not sources and change.value.keys() <= Part.model_fields.keys():
        base = _spelt_out(base)
    if not isinstance(base.value, dict):
        return change
    if sources and not sources & base.value.keys():
        base = Node({name: node for name, node in base.value.items() if name in meaning}, change.place)
    if key in _POINTS and not change.value.keys() <= base.value.keys():
        return change  # a new path: the old one's other points would bend it
    values = dict(base.value)
    for name, node in change.value.items():
        if node.value is None and not (len(path) > 1 and path[0] == "variants"):  # there it has yet to act
            values.pop(name, None)
        else:
            values[name] = _merged(values[name], node, (*path, name), meaning) if name in values else node
    return Node(values, base.place)


def _section(path: tuple[str, ...]) -> tuple[str, ...]:
    if path[-2:-1] == ("variants",):
        return ()
    if path[-2:-1] == ("totals",) and path[-3:-2] != ("targets",):
        return _TOTAL
    return {"fit": _FIT, "mortality_improvement": _IMPROVEMENT}.get(path[-1], ()) if path else ()


def _has(node: Node, *keys: str) -> bool:
    return isinstance(node.value, dict) and any(key in node.value for key in keys)


def _in_one_form(base: Node, change: Node, path: tuple[str, ...]) -> tuple[Node, Node]:
    """Where only one of the two is written as just its main quantity, that gets its key."""
    keys = _section(path)
    if path[-1:] == ("old_ages",) and not isinstance(base.value, dict):  # it only names the curve
        return Node({}, change.place), change
    if not (_has(base, *keys) or _has(change, *keys)) or not (isinstance(change.value, dict) or keys is _IMPROVEMENT):
        return base, change
    base = _in_full(base, keys)
    if keys is not _TOTAL or _has(change, *SOURCES, "scale"):  # else its selectors are the total's own
        change = _in_full(change, (*keys, *(base.value or ())))
    return _for_source(
        base, next((key for key in _FIT[:2] if _has(change, key) and change.value[key].value), "")
    ), change


def _in_full(section: Node, keys: tuple[str, ...]) -> Node:
    main = keys[0]
    if section.value is None or _has(section, main, *{"events"} & set(keys)):
        return section
    if not isinstance(section.value, dict):
        return Node({main: section}, section.place)
    own, rest = {key: node for key, node in section.value.items() if key in keys}, section.without(*keys)
    return Node(({main: rest} if rest.value else {}) | own, section.place)


def _for_source(fit: Node, key: str) -> Node:
    """A fit has either rates or events, so the one puts out the other. Events take their exposure with them."""
    if key == "events" and _has(fit, "rates"):
        return fit.without("rates")
    return fit.without("events", "exposure") if key == "rates" and _has(fit, "events") else fit


def _spelt_out(quantity: Node) -> Node:
    """A number, a path or a list of parts as one part, so that it can be given an option such as `scale`."""
    if isinstance(quantity.value, dict) or quantity.value is None:
        return quantity
    if isinstance(quantity.value, list):
        return Node({"sum": Node([quantity], quantity.place)}, quantity.place)
    part = as_part(quantity.value)
    return Node({next(iter(part)) if isinstance(part, dict) else "file": quantity}, quantity.place)


def overridden(tree: Node, path: list[str], value: Node) -> Node:
    """The tree with the value at a dotted path replaced. A number in the path picks a list's item, from 0."""
    return _overridden(tree, (), path, value, _meaning(tree))


def _overridden(node: Node, above: tuple[str, ...], path: list[str], value: Node, meaning: set[str]) -> Node:
    if not path:
        return value
    key, *rest = path
    if isinstance(node.value, list) and key.isdecimal():
        if int(key) >= len(node.value):
            raise InputError(f"there is no item {key}: the list has {len(node.value)}, counted from 0.", value.place)
        items = list(node.value)
        items[int(key)] = _overridden(items[int(key)], (*above, key), rest, value, meaning)
        return Node(items, node.place)
    own, keys = node.value if isinstance(node.value, dict) else {}, _section(above)
    if key in (*SOURCES, "scale") and key not in keys and _has(node, *keys):  # it is meant for the main quantity
        key, rest, node = keys[0], path, _for_source(node, keys[0]) if key in SOURCES else node
    if key in keys:
        node = _for_source(_in_full(node, keys), key if key == "events" and value.value is not None else "")
    elif above == ("old_ages",):
        node = Node(own, node.place)
    elif key in SOURCES and key not in own and not set(above[-1:]) & set(_NOT_QUANTITIES):
        node = Node({name: item for name, item in own.items() if name in meaning}, value.place)
    elif key in Part.model_fields:
        node = _spelt_out(node)
    values = dict(node.value) if isinstance(node.value, dict) else {}
    values[key] = _overridden(values.get(key, Node(None, value.place)), (*above, key), rest, value, meaning)
    kept = {name: item for name, item in values.items() if name != key or item.value is not None}
    return Node(kept, node.place if isinstance(node.value, dict) else value.place)


def setting_place(key: str) -> Place:
    return Place(f"--set {key}")
