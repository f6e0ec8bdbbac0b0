"""Fails if the public API has lost or changed anything that the last release had.

    api.py check                compares this checkout with api.txt
    api.py list [FOLDER]        prints the API of this checkout, or of the one in FOLDER

api.txt is the listing of the last release, with a line for each feature, item and trait
implementation. Every one of those lines must still be in this checkout's listing. New lines are fine.
An addition that would break a program, such as a new required method, changes an existing line.

The listing is made from rustdoc's JSON, with all features on. It leaves out what a caller cannot
depend on, such as the names of parameters and the module that defines a type.
"""

import difflib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

Json = dict[str, Any]

ROOT = Path(__file__).resolve().parent.parent
RELEASED = ROOT / ".ci/api.txt"
HEADER = "# The public API of the last release, from `.ci/api.py list`. CONTRIBUTING.md says when to change it."
# rustdoc also lists the compiler's unstable auto traits, which differ between its versions.
AUTO_TRAITS = {"Send", "Sync", "Unpin", "UnwindSafe", "RefUnwindSafe"}


def tagged(value: Json | str) -> tuple[str, Any]:
    """Splits one of rustdoc's enums into the name of its variant and the contents."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


def joined(start: str, parts: Iterable[str], end: str = "") -> str:
    """Lists the parts between `start` and `end`, or returns nothing if there are no parts."""
    text = ", ".join(parts)
    return start + text + end if text else ""


class Crate:
    """Writes the items of rustdoc's JSON in Rust's syntax, more or less."""

    def __init__(self, document: Json) -> None:
        self.index: dict[str, Json] = document["index"]
        self.paths: dict[str, Json] = document["paths"]
        self.root: int = document["root"]

    def items(self, ids: Iterable[int | None]) -> list[Json]:
        return [self.index[str(id)] for id in ids if str(id) in self.index]

    def path(self, path: Json) -> str:
        # Only the crate and the name are kept, since the modules between them may be private.
        known = self.paths.get(str(path["id"]))
        name = (known["path"] if known else path["path"].split("::"))[-1]
        if known and known["crate_id"] != 0 and known["path"][0] not in ("alloc", "core", "std"):
            name = f"{known['path'][0]}::{name}"
        elif known and known["crate_id"] != 0 and name in ("Error", "Result") and known["path"][1] != name.lower():
            name = f"{known['path'][1]}::{name}"
        return name + self.arguments(path["args"])

    def arguments(self, arguments: Json | None) -> str:
        match tagged(arguments or "none"):
            case "none", _:
                return ""
            case "parenthesized", it:
                return f"({', '.join(map(self.type, it['inputs']))}){self.returns(it['output'])}"
            case "angle_bracketed", it:
                return joined("<", [*map(self.term, it["args"]), *map(self.constraint, it["constraints"])], ">")
        raise NotImplementedError(arguments)

    def term(self, term: Json) -> str:
        kind, it = tagged(term)
        return self.type(it) if kind == "type" else it if kind == "lifetime" else it["expr"]

    def constraint(self, constraint: Json) -> str:
        kind, it = tagged(constraint["binding"])
        return constraint["name"] + (f" = {self.term(it)}" if kind == "equality" else f": {self.bounds(it)}")

    def bound(self, bound: Json) -> str:
        match tagged(bound):
            case "trait_bound", it:
                return "?" * (it["modifier"] == "maybe") + self.path(it["trait"])
            case "outlives", lifetime:
                return lifetime
            case "use", captured:
                return f"use<{', '.join(tagged(it)[1] for it in captured)}>"
        raise NotImplementedError(bound)

    def bounds(self, bounds: list[Json]) -> str:
        return " + ".join(sorted(map(self.bound, bounds)))

    def returns(self, output: Json | None) -> str:
        return f" -> {self.type(output)}" if output else ""

    def type(self, type: Json) -> str:
        match tagged(type):
            case "generic" | "primitive", name:
                return name
            case "resolved_path", it:
                return self.path(it)
            case "borrowed_ref", it:
                lifetime = f"{it['lifetime']} " if it["lifetime"] else ""
                return f"&{lifetime}{'mut ' * it['is_mutable']}{self.type(it['type'])}"
            case "tuple", types:
                return f"({', '.join(map(self.type, types))})"
            case "slice", it:
                return f"[{self.type(it)}]"
            case "array", it:
                return f"[{self.type(it['type'])}; {it['len']}]"
            case "impl_trait", bounds:
                return f"impl {self.bounds(bounds)}"
            case "dyn_trait", it:
                traits = sorted(self.path(bound["trait"]) for bound in it["traits"])
                return "dyn " + " + ".join(filter(None, [*traits, it["lifetime"]]))
            case "function_pointer", it:
                return "fn" + self.signature(it["sig"])
            case "qualified_path", it:
                return f"{self.type(it['self_type'])}::{it['name']}{self.arguments(it['args'])}"
        raise NotImplementedError(type)

    def signature(self, signature: Json) -> str:
        inputs = ("self: " * (name == "self") + self.type(type) for name, type in signature["inputs"])
        return f"({', '.join(inputs)}){self.returns(signature['output'])}"

    def generics(self, generics: Json) -> tuple[str, str]:
        """Returns the parameters, and a sorted `where` clause with every bound, wherever it was written."""
        parameters, bounds = [], set()
        for parameter in generics["params"]:
            name, (kind, it) = parameter["name"], tagged(parameter["kind"])
            if kind != "type":
                parameters.append(name)
            elif not it["is_synthetic"]:  # an `impl Trait` argument, which the signature shows
                parameters.append(name + (f" = {self.type(it['default'])}" if it["default"] else ""))
                bounds |= {f"{name}: {self.bound(bound)}" for bound in it["bounds"]}
        for kind, it in map(tagged, generics["where_predicates"]):
            if kind == "bound_predicate":
                bounds |= {f"{self.type(it['type'])}: {self.bound(bound)}" for bound in it["bounds"]}
            else:
                bounds |= {f"{it['lifetime']}: {other}" for other in it["outlives"]}
        return joined("<", parameters, ">"), joined(" where ", sorted(bounds))

    def lines(self, item: Json, parent: str, name: str | None = None) -> Iterator[str]:
        """Yields the lines for an item and for all that it contains. `name` is that of a re-export."""
        kind, it = tagged(item["inner"])
        name = parent + (name or item["name"] or "")
        generics = it.get("generics") if isinstance(it, dict) else None
        parameters, where = self.generics(generics) if generics else ("", "")
        members: list[int | None] = []
        match kind:
            case "module":
                yield f"mod {name}"
                members = it["items"]
            case "use" if not it["is_glob"]:
                targets = self.items([it["id"]])
                yield from self.lines(targets[0], parent, it["name"]) if targets else [f"use {parent}{it['name']}"]
            case "function":
                yield f"{'async ' * it['header']['is_async']}fn {name}{parameters}{self.signature(it['sig'])}{where}"
                # On a line of its own, so that making a function `const` counts as an addition.
                yield from [f"const fn {name}"] * it["header"]["is_const"]
            case "constant" | "assoc_const":
                yield f"const {name}: {self.type(it['type'])}"
            case "type_alias" | "assoc_type":
                value = f" = {self.type(it['type'])}" if it["type"] else f": {self.bounds(it['bounds'])}"
                yield f"type {name}{parameters}{value}{where}"
            case "struct_field":
                yield f"field {name}: {self.type(it)}"
            case "struct" | "variant" | "enum":
                members, hidden = self.members(it)
                # Where a program can list every field or variant, it is broken by a new one.
                is_open = hidden or "non_exhaustive" in item["attrs"]
                closed = "" if is_open else f" {{{', '.join(member['name'] for member in self.items(members))}}}"
                yield f"{kind} {name}{parameters}{where}{closed}"
            case "trait":
                members = it["items"]
                required = sorted(member["name"] for member in self.items(members) if self.is_required(member))
                supertraits = joined(": ", sorted(map(self.bound, it["bounds"])))
                yield f"trait {name}{parameters}{supertraits}{where} {{{', '.join(required)}}}"
                yield from [f"dyn {name}"] * it["is_dyn_compatible"]
            case _:
                raise NotImplementedError(item)
        for member in self.items(members):
            yield from self.lines(member, f"{name}::")
        if kind in ("struct", "enum", "trait"):
            for block in self.items(it["implementations" if kind == "trait" else "impls"]):
                yield from self.implementation(block["inner"]["impl"])

    @staticmethod
    def members(it: Json) -> tuple[list[int | None], bool]:
        """Returns the public fields or variants, and whether there are others."""
        if "variants" in it:
            return it["variants"], it["has_stripped_variants"]
        shape, fields = tagged(it["kind"])
        if shape == "tuple":
            return fields, None in fields
        return (fields["fields"], fields["has_stripped_fields"]) if fields else ([], False)

    @staticmethod
    def is_required(member: Json) -> bool:
        kind, it = tagged(member["inner"])
        return not it[{"function": "has_body", "assoc_const": "value", "assoc_type": "type"}[kind]]

    def implementation(self, it: Json) -> Iterator[str]:
        trait = it["trait"] and self.path(it["trait"])
        if it["blanket_impl"] or it["is_negative"] or (it["is_synthetic"] and trait not in AUTO_TRAITS):
            return
        type, (_, where) = self.type(it["for"]), self.generics(it["generics"])
        if trait:
            yield f"impl {trait} for {type}{where}"
        for member in self.items(it["items"]):
            if not trait:
                yield from (line + where for line in self.lines(member, f"{type}::"))
            elif "assoc_type" in member["inner"]:
                yield from self.lines(member, f"<{type} as {trait}>::")


def listing(folder: Path) -> set[str]:
    command = ["cargo", "metadata", "--no-deps", "--format-version", "1"]
    metadata = json.loads(subprocess.check_output(command, cwd=folder))
    output = Path(metadata["target_directory"], "doc/tower_sigv4.json")
    output.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        # JSON output is unstable. Only rustdoc gets the variable that allows it, because build
        # scripts watch that variable, and cargo would compile the dependencies again.
        rustdoc = Path(temporary, "rustdoc")
        rustdoc.write_text('#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n')
        rustdoc.chmod(0o755)
        command = ["cargo", "rustdoc", "--quiet", "--lib", "--all-features", "--", "-Zunstable-options", "--output-format=json"]
        subprocess.run(command, cwd=folder, env=os.environ | {"RUSTDOC": str(rustdoc)}, check=True)

    crate = Crate(json.loads(output.read_text()))
    lines = {line for item in crate.items(crate.items([crate.root])[0]["inner"]["module"]["items"]) for line in crate.lines(item, "")}
    features: dict[str, list[str]] = metadata["packages"][0]["features"]
    for feature, enabled in features.items():
        lines |= {f"feature {feature}", *(f"feature {feature} enables {other}" for other in enabled if other in features)}
    return lines


def check() -> None:
    released = {line for line in RELEASED.read_text().splitlines() if not line.startswith("#")}
    current = listing(ROOT)
    added, lost = current - released, sorted(released - current)
    for line in lost:
        print(f"released: {line}")
        print(f"     now: {next(iter(difflib.get_close_matches(line, added, 1, 0.8)), 'nothing like it')}")
    if lost:
        sys.exit(f"{len(lost)} lines of the released API are gone or changed. See CONTRIBUTING.md.")
    print(f"all {len(released)} lines of the released API are still there, and {len(added)} are new")


def main() -> None:
    match sys.argv[1:]:
        case ["check"]:
            check()
        case ["list", *folder] if len(folder) < 2:
            print(HEADER, *sorted(listing(Path(folder[0]) if folder else ROOT)), sep="\n")
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
