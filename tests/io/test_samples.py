"""One set of times, saved in many ways."""

import contextlib
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qmodel.errors import ModelError, QModelWarning
from qmodel.io.samples import read_samples

TIMES = [1.5, 0.25, 1200, 3]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("samples") / "times.csv"

    def read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return read_samples(path, **options).tolist()

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding(read, encoding):
    assert read("n;Durée\r\n1;1,5\r\n2;0,25\r\n3;1.200\r\n4;3\r\n", encoding, column="durée") == TIMES


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5\n.25\n1.2e3\n3", {}),
        ("time\n1,5\n0,25\n1200\n3\n", {}),
        ("1,5\n0,25\n1200,0\n3,0\n", {"decimal": ","}),
        ('time\n"1,5"\n"0,25"\n"1 200,0"\n3\n', {}),
        ('job,time\na,1.5\n"b,c",0.25\nd,"1,200"\ne,3\n', {}),
        ("Export of 2024\n\nid, time \n1, 1.5\n,\n2, 0.25\n\n3, 1200\n4, 3,\n", {"column": "TIME"}),
        ("sep=|\nid|time\n1|1.5\n2|0.25\nid|time\n3|1200\n4|3\n", {"column": 2}),
        ("# id time\n1  1.5\n2  0.25\n# restart\n3  1200\n4  3\n", {"column": 2}),
        ("job\ttime\na\t1500 ms\nb\t0.25s\nc\t20 min\nd\t3 S\n", {}),
        ("Run 7\njob,time\n-,[s]\na,1.5\nb,0.25\nc,1200\nd,3\n", {}),
        ("Samples:,4\nid,time\n1,1.5\n2,0.25\n3,1200\n4,3\n", {"column": "time"}),
        ("time\n0:00:01.5\n00:00.25\n0:20:00\n0:00:03\n", {}),
    ],
)
def test_durations(read, text, options):
    assert read(text, **options) == TIMES


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["2024-02-29T23:59:58.5", "2024-03-01 00:00:00", "2024-03-01 00:01"], {}),
        (["2024-03-31T01:59:58.5+01:00", "2024-03-31T03:00:00+0200", "2024-03-31T01:01:00Z"], {}),
        (["2024-01-01 12:01:00,000", "2024-01-01 12:00:00,000", "2024-01-01 11:59:58,500"], {}),
        (["01.02.2024 23:59:58,5", "02.02.2024 00:00:00", "02.02.2024 00:01:00"], {}),
        (["1/2/24 11:59:58.5 AM", "1/2/24 12:00:00 PM", "1/2/24 12:01:00 PM"], {}),
        (["01/02/2024 23:59:58.5", "02/02/2024 00:00", "02/02/2024 00:01"], {"day_first": True}),
        (
            [
                "[10/Oct/2023:13:55:58.5 -0700]",
                "[10/Oct/2023:13:56:00 -0700]",
                "[10/Oct/2023:13:57:00 -0700]",
            ],
            {},
        ),
        (["23:59:58.5", "00:00:00", "00:01:00"], {"timestamps": True}),
        (["1700000000.1", "1700000001.6", "1700000061.6"], {"timestamps": True}),
    ],
)
def test_timestamps_give_their_gaps(read, cells, options):
    assert read("\n".join(["arrived", *cells]), **options) == [1.5, 60]


@pytest.mark.parametrize("options", [{"column": "time", "timestamps": True}, {"column": "date"}])
def test_the_day_and_the_time_may_have_a_column_each(read, options):
    text = "date,time\n2024-01-01,10:00:00\n2024-01-02,11:00:07\n2024-01-03,10:30:09"
    assert read(text, **options) == [90007, 84602]


def test_times_of_day_past_midnight_in_either_direction_and_slightly_out_of_order(read):
    times = ["23:58:00", "23:59:30", "23:59:29", "00:00:10", "00:01:00"]
    for listed in (times, times[::-1]):
        assert read("\n".join(listed), timestamps=True) == [89, 1, 40, 50]


def test_compact_stamps_and_spaced_thousands(read):
    assert read("t\n20240101095959\n20240101100001") == [2]
    assert read("t\n1 500\n2 250\n3 100", column="t") == [1500, 2250, 3100]


def test_a_sum_without_a_label_is_left_out_with_a_warning(read):
    with pytest.warns(QModelWarning, match="line 10"):
        assert read("t\n3\n1\n4\n1\n5\n9\n2\n6\n31") == [3, 1, 4, 1, 5, 9, 2, 6]


def test_a_unit_converts_only_cells_that_have_one(read):
    assert read("0:01:30\n0:00:30", unit="min") == read("1.5\n0.5", unit="min") == [1.5, 0.5]


def test_missing_values_and_totals_are_left_out_with_a_warning(read):
    with pytest.warns(QModelWarning, match="line 3, 5, 8"):
        assert read("job,time\na,1.5\nb,N/A\nc,0.25\nd,\ne,1200\nf,3\nTotal,1204.75\n") == TIMES


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "no column of numbers"),
        ("PK\x03\x04", {}, "xlsx"),
        ("a,b\n1,2\n3,4", {}, "'a', 'b'; choose one"),
        ("1,5\n2,25\n", {}, "decimal commas"),
        ("a,time\n1,2\n3,4", {"column": "tmie"}, "did you mean 'time'"),
        ("a,a\n1,2\n3,4", {"column": "a"}, "two columns"),
        ("job,time\na,1,5\nb,2,25\n", {"column": "time"}, "line 2 has 3 cells"),
        ("job;time\na;1.234\nb;987\n", {}, "line 2.*thousands"),
        ("time\n1.5\n2,25\n", {}, "line 3.*decimal mark"),
        ("time\n1\ntimeout\n2\n3", {}, "line 3: 'timeout' is not a number"),
        ("job,time\na,#DIV/0!\nb,1\nc,2\nd,1", {}, "line 2: '#DIV/0!'"),
        ("time\ntimeout\n1\n2\n1", {"column": "time"}, "line 2: 'timeout'"),
        ("time\n1\n#REF!\n2\n1", {}, "line 3: '#REF!'"),
        ("time\n1\n-2\n3", {}, "line 3.*negative"),
        ("time\n1 ms\n2\n3 ms", {}, "line 3.*no unit"),
        ("time\n1:30\n2:15", {}, "hours and minutes"),
        ("\n".join(map(str, range(20))), {}, "looks like timestamps"),
        ("01/02/2024 23:00\n02/02/2024 01:00", {}, "day_first"),
        ("24-01-30 10:00\n24-01-31 10:00\n24-02-01 10:00", {}, "start with the year"),
        ("09:00\n12:00\n17:00\n09:10\n13:00", {"timestamps": True}, "line 4.*another day"),
        ("59:58.1\n59:59.5\n00:01.2\n00:04.0", {"timestamps": True}, "line 3.*out of order"),
        ("2024-01-01 10:00Z\n2024-01-01 11:00", {}, "no time zone"),
        ("2024-02-28 10:00\n2024-02-30 11:00", {}, "line 2.*not a date"),
        ('time,note\n1,a\n2,b\n3,"c\n4,d\n5,e\n', {}, "line 4.*never closed"),
    ],
)
def test_a_file_with_no_single_reading_is_refused_with_the_cause(read, text, options, message):
    with pytest.raises(ModelError, match=message):
        read(text, **options)


PIECES = [*'0159.,;:-e \t"\n\n\n#\0', "ms", "2024-01-02", "12:30:00", "1/2/24", "total", "NA", "\u0663"]


@given(st.lists(st.sampled_from(PIECES), max_size=30), st.sampled_from([None, 1, 2]), st.booleans())
def test_any_text_gives_times_or_a_model_error(read, pieces, column, timestamps):
    with contextlib.suppress(ModelError), warnings.catch_warnings(action="ignore", category=QModelWarning):
        assert min(read("".join(pieces), column=column, timestamps=timestamps)) >= 0
