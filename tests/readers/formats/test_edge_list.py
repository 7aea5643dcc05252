import io
import zipfile

import networkx as nx
import openpyxl
import pytest

from fracpipe import FracpipeError

WEIGHTED = {("a", "b"): 1.5, ("b", "c"): 2, ("c", "a"): 0.25}
PLAIN = dict.fromkeys(WEIGHTED, 1)
ROWS = "a,b,1.5\nb,c,2\nc,a,0.25\n"
CLEAN = "source,target,weight\n" + ROWS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        ROWS,
        ROWS.rstrip(),
        ROWS.replace(",", " "),
        ROWS.replace(",", "\t"),
        ROWS.replace(",", "\t\t"),
        ROWS.replace(",", " | "),
        ROWS.replace(",", ", "),
        ROWS.replace(",", " ").replace(".", ","),
        ROWS.replace("\n", ",\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Flights in 2020\n\n" + CLEAN,
        "Flights,,\nfrom the airline's records,,\n" + CLEAN,
        "Flights from the records of 2020\n" + CLEAN.replace(",", " "),
        "# made by hand, twice\n#checked\n" + CLEAN + "% the end\n",
        "# weight source target\n1.5 a b\n2 b c\n0.25 c a\n",
        "# flights from A to B\n" + ROWS.replace(",", " "),
        "#source,target,weight\n" + ROWS,
        "tail,head,weight\n" + ROWS,
        "source,origin,destination,weight\nOECD,a,b,1.5\nOECD,b,c,2\nOECD,c,a,0.25\n",
        "Quelle,Ziel,Gewicht\n" + ROWS,
        "a,b,weight\n" + ROWS,
        "A,B,Weight\n" + ROWS,
        "WEIGHT,To,From\n1.5,b,a\n2,c,b\n0.25,a,c\n",
        "Source Node,Target Node,Weight (kg)\n" + ROWS,
        '"source","target","weight"\n"a","b","1,5"\n"b","c","2"\n"c","a","0,25"\n',
        ",source,target,weight\n7,a,b,1.5\n3,b,c,2\n5,c,a,0.25\n",
        ",exporter,importer,weight\n0,a,b,1.5\n1,b,c,2\n2,c,a,0.25\n",
        '"from" "to" "weight"\n"1" "a" "b" 1.5\n"2" "b" "c" 2\n"3" "c" "a" 0.25\n',
        'id,source,note,target,year,weight\n1,a,"two\nlines",b,2001,1.5\n2,b,,c,2002,2\n3,c,x,a,2003,.25\n',
        "source,target,weight\na,b,1.5\nsource,target,weight\nb,c,2\nc,a,0.25\n",
        "a b 1.5 # first\nb c 2\nc a 2.5D-01\n",
        "a b\t1.5\nb c 2\nc\ta\t0.25\n",
        "a b {'weight': 1.5, 'kind': 'x'}\nb c {'weight': np.int64(2)}\nc a {'weight': 0.25}\n",
    ],
)
def test_untidy_files_give_the_graph_of_the_clean_one_without_a_notice(read, text):
    found = read(text)
    assert (found.edges, found.labels, found.notices) == (WEIGHTED, ["a", "b", "c"], "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_labels_survive_every_usual_encoding(read, encoding):
    found = read("source,target\nKöln,Genève\n".encode(encoding))
    assert found.labels == ["Köln", "Genève"]


def test_another_code_page_can_be_named(read):
    assert read("Омск,Тула\n".encode("cp1251"), encoding="cp1251").labels == ["Омск", "Тула"]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("007 7\n7 NA\nNA C#\nC# 1e3\n", ["007", "7", "NA", "C#", "1e3"]),
        ("10 9\n9 9223372036854775809\n", ["9", "10", "9223372036854775809"]),
        ('"New York" "Los Angeles"\n', ["New York", "Los Angeles"]),
        ("New York\tLos Angeles\nLos Angeles\tRome\n", ["New York", "Los Angeles", "Rome"]),
        ("New York,Route 66\nRoute 66,Rome\n", ["New York", "Route 66", "Rome"]),
        ("Lyon, FR;Köln, DE\n", ["Lyon, FR", "Köln, DE"]),
        ('source,target\n"say ""hi""",5" disk\n', ['say "hi"', '5" disk']),
        ("#a #b\n#b c\n# a comment\n", ["#a", "#b", "c"]),
        ("1 2\n#2 3\n2 4\n", ["1", "2", "4"]),
        ("go to\nfrom to\nto from\n", ["go", "to", "from"]),
        ("source a 2\nsource sink 1\na sink 4\n", ["source", "a", "sink"]),
        ("node1,node2\nnode2,node3\n", ["node1", "node2", "node3"]),
        ("start end\nend pub\n", ["start", "end", "pub"]),
        ("node1,node2\nx,y\n", ["x", "y"]),
        ("Gene A,Gene B\nTP53,MDM2\n", ["TP53", "MDM2"]),
        ("user1,user2\nuser2,bob\n", ["user1", "user2", "bob"]),
        ("u,v\n1,2\n2,3\n", ["1", "2", "3"]),
        ("source,target\na,<graphml>\n", ["a", "<graphml>"]),
        ("source,target,note\n#a,b,x\nb,#a,\n#a,c,\n", ["#a", "b", "c"]),
        ("u,v\nann,bob\n", ["ann", "bob"]),
        ("0 a {}\n1 b {}\n", ["0", "a", "1", "b"]),
    ],
)
def test_labels_stay_as_written(read, text, labels):
    found = read(text)
    assert (found.labels, found.notices) == (labels, "")


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("who,whom\na,b\nb,c\nc,a\n", {"header": True}, PLAIN),
        ("from,to\n", {"header": False}, {("from", "to"): 1}),
        ("0,a,b\n1,b,c\n2,c,a\n", {"columns": (2, 3)}, PLAIN),
        ("n,y,x\n1.5,b,a\n2,c,b\n.25,a,c\n", {"columns": ("X", "y"), "weight": "n"}, WEIGHTED),
        ("a b 1700000001\n", {"weight": 3}, {("a", "b"): 1700000001}),
        ("a b 1700000001\n", {"weighted": False}, {("a", "b"): 1}),
        ("a b -1\nb c x\nc a\n", {"weighted": False}, PLAIN),
        ("a b 1e9\nb c 2e9\n", {}, {("a", "b"): 1e9, ("b", "c"): 2e9}),
        ("source,target,timestamp\na,b,1700000001\n", {}, {("a", "b"): 1}),
        ('a,b,"1,250"\n', {"decimal": "."}, {("a", "b"): 1250}),
        ("a;b;1.250\n", {"decimal": ","}, {("a", "b"): 1250}),
        ("a;b;1.250\nb;c;1.000,5\nc;a;2 000\n", {}, {("a", "b"): 1250, ("b", "c"): 1000.5, ("c", "a"): 2000}),
        ("a b:b c\n", {"delimiter": ":"}, {("a b", "b c"): 1}),
        ("a,b\n", {"format": "csv"}, {("a", "b"): 1}),
    ],
)
def test_options_settle_what_a_file_leaves_open(read, text, options, edges):
    assert read(text, **options).edges == edges


@pytest.mark.parametrize("names", ["from_user,to_user", "src_ip,dst_ip", "GeneSource,GeneTarget"])
@pytest.mark.parametrize("order", [1, -1])
def test_names_that_add_a_word_to_source_and_target_give_the_direction(read, names, order):
    found = read("".join(",".join(row.split(",")[::order]) + "\n" for row in (names, "a,b", "b,c", "c,a")))
    assert (found.edges, found.notices) == (PLAIN, "")


def test_the_column_numbers_of_pandas_are_no_edge(read):
    assert read("0,1,2\n" + ROWS).edges == WEIGHTED
    assert read(",0,1,2\n0,a,b,1.5\n1,b,c,2\n2,c,a,0.25\n").edges == WEIGHTED


def test_a_wide_header_above_short_rows_cannot_claim_much_memory(read):
    with pytest.raises(FracpipeError, match="far shorter"):
        read("source,target" + ",id" * 2000 + "\n" + "a,b\n" * 2000)


def test_a_time_of_zero_does_not_remove_its_edge(read):
    text = "".join(f"{node} {node + 1} {60 * node}\n" for node in range(30))
    assert len(read(text, weighted=False).edges) == 30


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "c,d,-1\n", r"line 5: .* from 'c' to 'd' is negative"),
        (CLEAN + "c,d,inf\n", "line 5: .*not finite"),
        (CLEAN + "c,d,NaN\n", "line 5: .*missing"),
        (CLEAN + "c,d\n", "line 5: .*missing"),
        (CLEAN + "c,d,heavy\n", "line 5: the weight 'heavy' is not a number"),
        (CLEAN + "c,d,1_0\n", "line 5: the weight '1_0' is not a number"),
        (CLEAN + "c,d,1,5\n", "line 5: the row has 4 cells"),
        (CLEAN + 'c,d,"1,5"\n', "line 5: .*decimal="),
        (CLEAN + "Total,,3.75\n", "line 5: the edge has no target"),
        (CLEAN + 'c,"d,1\nd,e,2\n', "line 5: a quotation mark is never closed"),
        ("from,to,wt\na,b,$5\n", r"line 2: the weight '\$5'"),
        ("a,b,heavy\nb,c,1\nc,a,2\n", "line 1: the weight 'heavy'"),
        ("1 2\n2 3\n3\n", "line 3: the edge has no target"),
        ("1 2 1\n2 3\n3 4 1\n4 5 1\n", "line 2: .*missing"),
        ("1 2 3 4\n2 5\n3 1 4\n", "line 2: the row has fewer"),
        ("Rome Paris\nNew York Rome\nParis Oslo\n", "line 2: the row has 3 cells"),
        ("1 2 1082040961\n2 3 1082155839\n", "times.*weighted=False.*weight=3"),
        ("1 2 1082040961000\n2 3 1082155839000\n", "times"),
        ("1 2 20240131\n2 3 20240201\n", "times"),
        ('a,b,"1,250"\n', "line 1: .*may set off decimals or thousands"),
        ("0,a,b\n1,b,c\n", r"columns=\(2, 3\)"),
        ("a -> b\nb -> c\n", r"line 1: .*columns=\(1, 3\)"),
        ("a binds b\nb blocks c\n", r"line 1: .*columns=\(1, 3\)"),
        ("weight,target,source,\n0.5,2,1,0\n1.5,3,2,1\n2.5,1,3,2\n", "line 2: the row has 4 cells"),
        ("a:b\nb:c\n", "`delimiter=`"),
        ("Not Found\n", "download failed"),
        ("source,target,weight,weight\na,b,1,2\n", "two columns are called 'weight'"),
        ("year,exporter,importer\n2001,a,b\n2005,b,c\n", "columns="),
        ("source,target\n", "lists no edges"),
        (",a,b,c\n", "lists no edges"),
        ("# nothing\n\n", "lists no edges"),
        ("# Nodes: 3 Edges: 3\n1 2\n2 3\n", "line 3: the file is cut short"),
        ("% sym unweighted\n% 3 3 3\n1 2\n2 3\n", "line 4: the file is cut short"),
        ("% sym unweighted\n% 1 1000000000000 1000000000000\n1 2\n", "declares 1000000000000 nodes"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, text, message):
    with pytest.raises(FracpipeError, match=rf"graph\.txt.*{message}"):
        read(text)


def test_an_unknown_column_is_answered_with_the_known_ones(read):
    with pytest.raises(FracpipeError, match="no single column 'cost'; its columns are 'source', 'target'"):
        read(CLEAN, weight="cost")


@pytest.mark.parametrize(
    ("text", "edges", "labels"),
    [
        ("% asym posweighted\n% 1 3 3\n1 2 5 1700000001\n", {("1", "2"): 5}, ["1", "2", "3"]),
        ("% sym unweighted\n1 2\n", {("1", "2"): 1, ("2", "1"): 1}, ["1", "2"]),
        ("% asym positive\n1 2 1 1700000001\n1 2 1 1700000002\n", {("1", "2"): 2}, ["1", "2"]),
        ("% asym unweighted\n1 2 1 1700000001\n1 2 1 1700000002\n", {("1", "2"): 1}, ["1", "2"]),
        ("% bip unweighted\n1 1\n", {("L1", "R1"): 1, ("R1", "L1"): 1}, ["L1", "R1"]),
        ("%bip unweighted\n%1 1 2\n1 2\n", {("L1", "R2"): 1, ("R2", "L1"): 1}, ["L1", "R1", "R2"]),
        ("# Undirected graph: x.txt\n1\t2\n", {("1", "2"): 1, ("2", "1"): 1}, ["1", "2"]),
    ],
)
def test_the_comments_of_konect_and_snap_are_followed(read, asked, text, edges, labels):
    found = read(text)
    assert (found.edges, found.labels) == (edges, labels)
    assert not asked(text)


def test_gephis_type_column_gives_the_direction_only_where_it_names_one(read):
    assert not read("Source,Target,Type\na,b,Undirected\n").graph.directed
    assert read("Source,Target,Type\na,b,friend\n").edges == {("a", "b"): 1}
    assert len(read("Source,Target,Type\na,b,friend\nb,c,mutual\n").edges) == 2
    with pytest.raises(FracpipeError, match="line 3: 'undircted'"):
        read("Source,Target,Type\na,b,Undirected\nb,c,Undircted\n")


def test_networkx_writes_empty_attributes_for_an_unweighted_graph(read):
    assert read("\n".join(nx.generate_edgelist(nx.DiGraph(list(PLAIN))))).edges == PLAIN


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_a_workbooks_edges_are_found_beside_other_sheets_and_below_a_title(read):
    rows = [
        [None, "Flights"],
        [],
        [None, "From", "To", "Weight"],
        [None, 7.0, "007", 1.5],
        [None, 8, 7, "2.5"],
    ]
    book = workbook(nodes=[["id", "name"], [7, "x"]], edges=rows)
    book["edges"]["B5"].number_format = "0000"
    assert read(saved(book), "g.xlsx").edges == {("7", "007"): 1.5, ("0008", "7"): 2.5}


def test_of_two_likely_sheets_the_user_names_one(read):
    data = saved(workbook(old=[["a", "b"]], new=[["c", "d"], ["d", "e", -1]]))
    with pytest.raises(FracpipeError, match="`part='old'` or `part='new'`"):
        read(data, "g.xlsx")
    assert read(data, "g.xlsx", part="old").edges == {("a", "b"): 1}


def test_a_formula_without_a_stored_value_is_a_missing_weight(read):
    with pytest.raises(FracpipeError, match=r"line 3: .*missing"):
        read(saved(workbook(edges=[["from", "to", "weight"], ["a", "b", 1], ["b", "c", "=1+1"]])), "g.xlsx")


def test_a_workbooks_numbers_keep_their_value_beside_text_with_decimal_commas(read):
    book = workbook(edges=[["from", "to", "weight"], ["a", "b", "1,5"], ["b", "c", 1.234]])
    assert read(saved(book), "g.xlsx").edges == {("a", "b"): 1.5, ("b", "c"): 1.234}


def test_the_edges_of_a_zip_are_found_beside_its_nodes(read):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("nodes.csv", "id,label\na,Ann\n")
        archive.writestr("edges.csv", CLEAN)
    assert read(stream.getvalue(), "export.zip").edges == WEIGHTED
