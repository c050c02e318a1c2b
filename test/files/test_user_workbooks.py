import datetime
import zipfile

import openpyxl
import pytest
from support.user_files import LON_LAT, answers, read

from uav_placement.model.errors import InputError

HEADER = ["Site", "Longitude", "Latitude", "People"]
ROWS = [[name, *at, people] for name, at, people in zip("ABC", LON_LAT, (1900, 25, 75), strict=True)]


@pytest.fixture
def book(tmp_path):
    def book(merged=(), hidden=(), **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, rows in sheets.items():
            sheet = workbook.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        workbook.save(tmp_path / "sites.xlsx")
        return tmp_path / "sites.xlsx"

    return book


def with_changes(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    members[member] = members[member].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *ROWS],
        [["Sites by latitude and longitude"], [], HEADER, *ROWS, ["Total", None, None, "=SUM(D4:D6)"], ["Source: us"]],
        [HEADER, ["North"], *ROWS[:2], ["Total north", None, None, 1925], ROWS[2]],
        [HEADER, *ROWS, [None, None, None, 2000]],
        [HEADER, ["#loc+name", "#geo+lon", "#geo+lat", "#affected"], *ROWS],
        [HEADER, ["A", "6,143", "46,201", "1.900"], *ROWS[1:]],
        [HEADER, ["A", " 6.143", "46.201", "1,900"], *ROWS[1:]],
        [[None, *row] for row in (HEADER, *ROWS)],
    ],
)
def test_a_sheet_as_people_lay_it_out(book, rows):
    users = read(book(Sites=rows))
    assert (users.degrees.lon_lat.tolist(), users.samples.weight.tolist()) == (LON_LAT, [1900, 25, 75])


def test_a_true_number_is_never_thousands(book):
    assert read(book(Sites=[["x", "y", "weight"], [1.234, "5,5", 2.125]])).samples.weight.tolist() == [2.125]


def test_the_sheet_is_chosen_or_asked_for(book):
    notes, few = [["Read me"], ["Counted in May", 2024]], [HEADER, ROWS[1]]
    users = read(book(Notes=notes, Sites=[HEADER, *ROWS], Old=few, hidden=["Old"]))
    assert users.summary.startswith("Read 2,000 people at 3 places from sites.xlsx, sheet 'Sites'")
    path = book(May=[HEADER, *ROWS], June=few)
    assert read(path, answers(path)[0]).samples.total_weight == 2000
    assert read(path, "layer: june").samples.total_weight == 25
    with pytest.raises(InputError, match="the sheets are 'May', 'June'"):
        read(path, "layer: July")


def test_merged_cells_are_never_misread(book):
    rows = [
        ["Site", "Longitude", "Latitude", "Individuals", None],
        [None, None, None, "New", "Total"],
        ["A", *LON_LAT[0], 5, 900],
    ]
    with pytest.raises(InputError, match="row 2: has no position"):
        read(book(["A1:A2", "B1:B2", "C1:C2", "D1:E1"], Sites=rows))
    with pytest.raises(InputError, match=r"row 3: column 'People': is empty.* merged"):
        read(book(["D2:D3"], Sites=[HEADER, *ROWS]))


def test_a_formula_needs_its_stored_result(book):
    path = book(Sites=[HEADER, [*ROWS[0][:3], "=380*5"]])
    with pytest.raises(InputError, match=r"row 2: column 'People': is empty.* formula"):
        read(path)
    path = book(Sites=[HEADER, ROWS[0]])
    with_changes(path, "xl/worksheets/sheet1.xml", b"<v>1900", b"<f>380*5</f><v>1900")
    assert read(path).samples.total_weight == 1900


def test_dates_and_times(book):
    day, hour = datetime.date(2024, 5, 1), datetime.time(23, 59)
    walk = [["id", "date", "time", "x", "y"], ["a", day, hour, 0, 0], ["a", day.replace(day=2), datetime.time(), 60, 0]]
    assert read(book(Walk=walk)).crowd().at(15).xy.tolist() == [[15, 0]]
    rounds = [["Date", *HEADER], [day.replace(day=9), *ROWS[0]], [day, *ROWS[0][:3], 7], [day, *ROWS[1]]]
    assert read(book(Sites=rounds)).crowd().at(0).weight.tolist() == [1900, 25]


def test_a_damaged_workbook_is_named(book, tmp_path):
    with pytest.raises(InputError, match=r"sites\.xlsx: not a workbook, or a damaged"):
        read(with_changes(book(Sites=[HEADER, *ROWS]), "xl/worksheets/sheet1.xml", b"</sheetData>", b""))
    (tmp_path / "sites.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600))
    with pytest.raises(InputError, match=r"sites\.xls: not a workbook, or a damaged"):
        read(tmp_path / "sites.xls")


def test_open_document(tmp_path):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    def sheet(name, *rows):
        lines = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{lines}</table:table>'

    names = " ".join(
        f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"' for each in ("office", "table", "text")
    )
    sheets = sheet("Notes", ["Read me"], ["Counted in May"]) + sheet("Sites", ["Our sites"], HEADER, *ROWS)
    body = f"<office:body><office:spreadsheet>{sheets}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(tmp_path / "sites.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {names}>{body}</office:document-content>")
    users = read(tmp_path / "sites.ods")
    assert (users.degrees.lon_lat.tolist(), users.samples.weight.tolist()) == (LON_LAT, [1900, 25, 75])
    assert users.degrees.places[0] == "sheet 'Sites', row 3"
