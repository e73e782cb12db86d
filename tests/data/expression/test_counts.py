import numpy as np
import pandas as pd
import pytest

from priorzoo import data
from priorzoo.data import DataError, Expression, read_counts

from helpers import reference

pytestmark = pytest.mark.quick
COUNTS = pd.DataFrame(
    {"s1": [5, 1200, 7], "s2": [6, 1, 8], "s3": [9, 0, 2], "s4": [1, 3, 3]}, index=["007", "NA", "SEPT2"]
)
SAMPLES = pd.DataFrame({"sample": ["s3", "s1", "s4", "s2"], "line": list("baba"), "dose": [1.5, 0, 2, 1]})


@pytest.mark.slow
def test_tmm_and_voom_match_edger_and_limma(downloads):
    counts = data.maize()
    formula = "~ 0 + intercept + parental_hd + hybrid + hybrid_hd + flow_cell"
    read = read_counts(
        reference("data", "maize_counts.csv.gz"), reference("data", "maize_samples.csv"), formula
    )
    expression = data.voom(read, keep_all=True)
    assert expression == data.voom(counts, keep_all=True)
    assert expression.reading.left_out == ["2,835 genes without a read"]
    assert len(data.expressed(counts).genes) == 25_070  # By edgeR's filterByExpr.
    factors = pd.read_csv(reference("reference", "maize_tmm.csv"), index_col=0)["tmm_factor"]
    assert data.tmm(counts)[factors.index].tolist() == pytest.approx(factors.tolist(), rel=1e-6)
    weights = pd.read_csv(reference("reference", "maize_voom_limma.csv"), index_col=0).filter(like="weight_")
    assert expression.select(gene=weights.index).weights == pytest.approx(weights.to_numpy(), rel=1e-4)


def test_samples_are_matched_by_name():
    counts = read_counts(COUNTS, SAMPLES, "~ line + dose")
    assert counts.coefficients == ("Intercept", "line[T.b]", "dose")
    assert counts.design.tolist() == [[1, 0, 0], [1, 0, 1], [1, 1, 1.5], [1, 1, 2]]
    assert Expression(COUNTS, counts.design_frame()[::-1], COUNTS.iloc[::-1, ::-1] + 1) == Expression(
        COUNTS, counts.design_frame(), COUNTS + 1
    )
    with pytest.raises(DataError, match="no column for sample s5"):
        read_counts(COUNTS, SAMPLES.replace("s4", "s5"), "~ line")
    with pytest.raises(DataError, match="Missing from the design: s4"):
        Expression(COUNTS, counts.design_frame().rename({"s4": "s5"}))


@pytest.mark.parametrize(
    "text",
    [
        "gene,s1,s2,s3,s4\n007,5,6,9,1\nNA,1200,1,0,3\nSEPT2,7,8,2,3\n",
        '"s1" "s2" "s3" "s4"\n"007" 5 6 9 1\n"NA" 1200 1 0 3\n"SEPT2" 7 8 2 3\n',
        '"","s1","s2","s3","s4"\n"007",5,6,9,1\n"NA",1200,1,0,3\n"SEPT2",7,8,2,3\n',
        "\ts1\ts2\ts3\ts4\n007\t5\t6\t9\t1\nNA\t1200\t1\t0\t3\nSEPT2\t7\t8\t2\t3\n__no_feature\t9\t9\t9\t9\n",
        '# Program:featureCounts v2; Command:"featureCounts" "-a"\n'
        "Geneid\tChr\tStart\tEnd\tStrand\tLength\tbam/s1.bam\tbam/s2.bam\tbam/s3.bam\tbam/s4.bam\n"
        "007\t1;1\t4;9\t8;20\t+;+\t17\t5\t6\t9\t1\nNA\t2\t4\t8\t-\t5\t1200\t1\t0\t3\nSEPT2\tX\t4\t8\t-\t5\t7\t8\t2\t3\n",
    ],
    ids=["csv", "write.table", "write.csv", "htseq", "featureCounts"],
)
def test_count_tables_as_programs_write_them(text, tmp_path):
    (tmp_path / "counts.txt").write_text(text)
    SAMPLES.to_csv(tmp_path / "samples.csv", index=False, sep=";", decimal=",")
    counts = read_counts(tmp_path / "counts.txt", tmp_path / "samples.csv", "~ line + dose")
    assert counts == read_counts(COUNTS, SAMPLES, "~ line + dose") and counts.genes == ("007", "NA", "SEPT2")


@pytest.mark.parametrize(
    ("counts", "formula", "message"),
    [
        (COUNTS, "~ line + dose + I(2 * dose)", r"columns dose, I\(2 \* dose\) are linearly dependent"),
        (COUNTS, "~ lime", "columns line, dose"),
        (COUNTS, "dose ~ line", "nothing before"),
        (COUNTS, "~ line * dose", "as many coefficients as samples"),
        (COUNTS.replace(8, -8), "~ line", r"'s2', row SEPT2 \(-8\)"),
        (COUNTS.rename({"NA": "007"}), "~ line", "007 more than once"),
        (COUNTS.assign(s3=0), "~ line", "s3 has no reads"),
    ],
)
def test_refusals(counts, formula, message):
    with pytest.raises(DataError, match=message):
        read_counts(counts, SAMPLES, formula)


def test_arrays_get_labels_and_bad_cells_are_named():
    expression = Expression(np.arange(6.0).reshape(2, 3), np.ones((3, 1)))
    assert expression.genes == ("gene1", "gene2") and expression.select(
        sample=["sample3", "sample1"]
    ).values.tolist() == [[2, 0], [5, 3]]
    with pytest.raises(DataError, match="row gene1, column sample2"):
        Expression([[1, np.nan, 3]], np.ones((3, 1)))


@pytest.mark.quick
def test_gene_names_may_come_last_and_samples_differ_in_case(tmp_path):
    samples = pd.DataFrame({"sample": ["a1", "a2", "b1"], "line": ["a", "a", "b"]})
    (tmp_path / "counts.csv").write_text("B1,A1,A2,Gene\n3,1,2,007\n6,4,5,010\n")
    table = data.read_counts(tmp_path / "counts.csv", samples, "~ line").to_frame()
    assert table.to_dict("index") == {"007": {"a1": 1, "a2": 2, "b1": 3}, "010": {"a1": 4, "a2": 5, "b1": 6}}


@pytest.mark.quick
def test_two_columns_for_one_sample_are_refused(tmp_path):
    samples = pd.DataFrame({"sample": ["a1", "a2", "b1"], "line": ["a", "a", "b"]})
    (tmp_path / "counts.csv").write_text("gene,a1,A1,a2,b1\nx,1,9,2,3\ny,4,9,5,6\n")
    with pytest.raises(data.DataError, match="a1"):
        data.read_counts(tmp_path / "counts.csv", samples, "~ line")


def test_a_stray_cell_does_not_make_a_factor_of_numbers():
    counts = pd.DataFrame(np.arange(12).reshape(2, 6), ["g1", "g2"], list("abcdef"))
    samples = pd.DataFrame({"dose": ["1", "1", "2", "2", "3", "3 mg"]}, list("abcdef"))
    with pytest.raises(data.DataError, match="'3 mg' for the sample f"):
        data.read_counts(counts, samples, "~ dose")
    assert data.read_counts(counts, samples, "~ C(dose)").design.shape == (6, 4)
