"""What a study hands back: tables, figures and remarks, written as a Markdown page beside files for a paper."""

import csv
import io
import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from uav_placement.files.atomic import free_or_own, replacing, write_json, write_text
from uav_placement.files.terminal import printable
from uav_placement.files.text import FORMAT, as_cell, read_versioned_json
from uav_placement.model.errors import InputError
from uav_placement.study.tables import Table, as_markdown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAGE, _RESULTS, _WRITTEN = "report.md", "results.json", ".written"
_TRUE_TYPE = 42  # publishers refuse Matplotlib's usual Type 3 fonts


@dataclass
class Findings:
    title: str
    remarks: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: dict[str, "Figure"] = field(default_factory=dict)  # by file name, without the suffix
    sheets: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # rows of CSV files, likewise
    failures: int = 0

    def write(self, folder: Path) -> Path:
        """Returns the page's path."""
        for name, rows in self.sheets.items():
            write_text(result_path(folder, f"{name}.csv"), _csv(rows))
        parts = [f"# {as_markdown(self.title)}", *map(as_markdown, self.remarks)]
        for number, table in enumerate(self.tables, 1):
            name = table.name or f"table-{number}"
            write_text(source := result_path(folder, f"{name}.tex"), table.latex(name))
            parts += [table.markdown(), f"[LaTeX]({quote(source.name)})"]
        for name, picture in self.pictures.items():
            png, pdf = (_save(picture, result_path(folder, f"{name}.{suffix}")) for suffix in ("png", "pdf"))
            parts += [f"## {as_markdown(name)}", f"![]({quote(png.name)})", f"[PDF]({quote(pdf.name)})"]
        results = {"format": FORMAT, "title": self.title, "remarks": self.remarks, "failures": self.failures}
        results |= {"tables": list(map(asdict, self.tables)), "sheets": self.sheets}
        plain = json.loads(json.dumps(results, default=lambda number: number.item()), parse_constant=lambda _: None)
        write_json(result_path(folder, _RESULTS), plain)
        write_text(page := result_path(folder, PAGE), "\n\n".join(parts) + "\n")
        return page

    @classmethod
    def read(cls, folder: Path) -> "Findings":
        """All but the figures."""
        path = folder / _RESULTS
        if written := _written(folder):
            path = free_or_own(path, lambda path: path.name in written)
        if not path.is_file():
            raise InputError(f"{folder}: holds no finished study; run `uav-placement compare` with it as --out")
        stored = read_versioned_json(path)
        try:
            tables = [Table(**table) for table in stored["tables"]]
            return cls(stored["title"], stored["remarks"], tables, {}, dict(stored["sheets"]), stored["failures"])
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path}: not the results of a study") from None


def result_path(folder: Path, name: str) -> Path:
    """A study replaces only what a study wrote, so the folder has a list of that."""
    written = _written(folder)
    path = free_or_own(folder / name, lambda path: path.name in written)
    if path.name not in written:
        write_text(folder / _WRITTEN, "".join(f"{each}\n" for each in sorted({*written, path.name})))
    return path


def _written(folder: Path) -> list[str]:
    listing = folder / _WRITTEN
    return listing.read_text(errors="replace").splitlines() if listing.is_file() else []


def _save(picture: "Figure", path: Path) -> Path:
    from matplotlib import rc_context

    with replacing(path) as scratch, rc_context({"pdf.fonttype": _TRUE_TYPE}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        picture.savefig(scratch, dpi=150)
    return path


def _csv(rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    for row in rows:
        writer.writerow({key: as_cell(printable(cell)) if isinstance(cell, str) else cell for key, cell in row.items()})
    return text.getvalue()
