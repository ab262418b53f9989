"""Writes the synthetic files beside it that no dependency can. Run from this folder.

Made with xlwt 1.3.0 and ReadStat 1.1.8 (Debian's libreadstat1).
"""

import ctypes
import datetime

import xlwt


def write_workbook(path, dates_1904):
    book = xlwt.Workbook()
    book.dates_1904 = dates_1904
    book.add_sheet("Notes").write(0, 0, "Synthetic")
    hidden, sheet = book.add_sheet("Workings"), book.add_sheet("People")
    hidden.visibility = 1
    hidden.write(0, 0, "a")
    hidden.write(0, 1, "b")
    rows = [
        ["People"],
        [],
        ["id", "region", "age", "birth", "weight", "ill"],
        [1, "Zürich", 0, datetime.date(1950, 3, 4), 1.234, True],
        [],
        [2, "Bern", "85+", None, None, False],
    ]
    day = xlwt.easyxf(num_format_str="DD.MM.YYYY")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[day] * isinstance(cell, datetime.date))
    book.save(path)


def write_catalogue(path):
    readstat = ctypes.CDLL("libreadstat.so.1")
    readstat.readstat_writer_init.restype = ctypes.c_void_p
    readstat.readstat_add_label_set.restype = ctypes.c_void_p
    writer = ctypes.c_void_p(readstat.readstat_writer_init())
    as_double = 5
    sex = ctypes.c_void_p(readstat.readstat_add_label_set(writer, as_double, b"SEX"))
    for code, label in ((1, b"Male"), (2, b"Female")):
        readstat.readstat_label_double_value(sex, ctypes.c_double(code), label)
    with open(path, "wb") as file:

        @ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p)
        def write(data, size, _):
            return file.write(ctypes.string_at(data, size))

        readstat.readstat_set_data_writer(writer, write)
        assert readstat.readstat_begin_writing_sas7bcat(writer, None) == 0
        assert readstat.readstat_end_writing(writer) == 0


write_workbook("people.xls", dates_1904=False)
write_workbook("people_1904.xls", dates_1904=True)
write_catalogue("formats.sas7bcat")
