import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.errors import InputError
from nodes.formats.bits import bits_from, parse_bits, read_bits

BITS = [1, 0, 1, 1, 0, 0, 1, 0]


def lines(form, header=""):
    return header + "".join(form.format(bit, index) + "\n" for index, bit in enumerate(BITS))


@pytest.mark.parametrize(
    "content",
    [
        "10110010",
        "1011 0010\r\n",
        "1,0,1,1\r0,0,1,0,",
        "[1, 0, 1, 1, 0, 0, 1, 0]",
        "preamble: 1011 0010\n",
        "# run 1 of 10\n10110010 // all\nEND\n",
        "```\n10110010\n```\n",
        "Versuch 1 für µ\n\n10110010\n".encode("cp1252"),
        lines("{}", "Bit\n").encode("utf-16"),
        lines("{}").encode("utf-8-sig"),
        lines('"{}"', '"sent"\n'),
        lines("{:.18e}"),
        lines("{}E+0"),
        lines("{1};{0}", "index;value\n"),
        lines("{1},{0}"),
        lines("{1},{0}", ",0\n"),
        lines("{},checked", "bit,remark\n"),
        lines("0,{}", "error,bits\n"),
        lines("{}").replace("1", "TRUE").replace("0", "FALSE"),
    ],
)
def test_bit_files_as_people_save_them(content):
    bits = parse_bits(content.encode() if isinstance(content, str) else content)
    assert (bits.tolist(), bits.dtype) == (BITS, np.uint8)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no bits"),
        ("bits\n", "holds no bits"),
        ("1011\n0210\n", "line 2, character 2: '2' is not 0 or 1"),
        ("1011O010\n1\n", "line 1, character 5: 'O' is not"),
        ("bit\nNaN\n1\n", "line 2, character 1: 'N' is not"),
        ("1\n0\nx\n1\n", "line 3, character 1: 'x' is not"),
        ("1\n0.1\n", "line 2, character 2: '.' is not"),
        ("about 1\n0\n1\n", "line 1, character 1: 'a' is not"),
        ("bit\nabout 1\n0\n1\n", "line 2, character 1: 'a' is not"),
        ("1,0,,1\n", "line 1, character 4: a cell is empty"),
        ("1,0,1\n1,2,0\n0,1,1\n", "line 2, character 3: '2' is not"),
        ("index,bit\n0,1\n1,\n2,0\n", "line 3: '' is not 0 or 1"),
        ("fse,dfe\n1,1\n0,1\n", "several columns of 0 and 1"),
    ],
)
def test_a_faulty_bit_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        parse_bits(content.encode())


def test_arrays_and_workbooks_hold_bits_too(tmp_path):
    np.save(tmp_path / "a.npy", np.array(BITS, bool))
    np.save(tmp_path / "b.npy", [0, 1, 2])
    book = openpyxl.Workbook()
    book.active.append(BITS)
    book.save(tmp_path / "a.xlsx")
    assert read_bits(tmp_path / "a.npy").tolist() == read_bits(tmp_path / "a.xlsx").tolist() == BITS
    with pytest.raises(InputError, match=r"b\.npy: value 3 is 2"):
        read_bits(tmp_path / "b.npy")


def test_bits_come_from_a_literal_or_a_file(tmp_path):
    (tmp_path / "sent").write_text("10110010\n")
    assert bits_from("1011 0010").tolist() == bits_from(str(tmp_path / "sent")).tolist() == BITS
    assert bits_from("10110010" * 10_000).tolist() == BITS * 10_000
    with pytest.raises(InputError, match=r"neither a file nor a literal .*'2'"):
        bits_from("10" * 10_000 + "2")
    with pytest.raises(InputError, match=r"gone\.bits: No such file"):
        bits_from(str(tmp_path / "gone.bits"))


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.text('01012,;. \n"#ab', max_size=30))
def test_any_text_gives_bits_or_is_refused(content):
    with contextlib.suppress(InputError):
        assert set(parse_bits(content.encode()).tolist()) in ({0}, {1}, {0, 1})
