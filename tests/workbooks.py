"""Making workbooks, and reading them as an import would."""

import io

import xlsxwriter


def workbook(edit=None, at=(0, 0), **sheets):
    """A cell is a value, or a pair of value and format."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for line, row in enumerate(rows, at[0]):
                for index, cell in enumerate(row, at[1]):
                    value, form = cell if isinstance(cell, tuple) else (cell, {})
                    sheet.write(line, index, value, book.add_format(form))
        if edit:
            edit(sheet)
    return file.getvalue()


def values(orders, data, **options):
    return [dict(row.values) for row in orders.preview_import(data, **options).rows]
